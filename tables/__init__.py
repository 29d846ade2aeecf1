"""Tables as people keep them, in a file or in memory, read into validated rows of any class."""
