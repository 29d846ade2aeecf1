"""Methods for staggered instances that solve the unstaggered one first, and so build on `auto`."""
