"""The run folder, its atomic files and its plots."""
