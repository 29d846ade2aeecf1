"""Why no policy exists: which limits conflict, and how near each can be met."""
