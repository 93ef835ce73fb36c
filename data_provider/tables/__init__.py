"""The clean table, what a run remembers of it, and writing one to a file."""
