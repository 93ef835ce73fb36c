"""Training methods: the base class, and one file for each of ours."""
