"""The self-test behind `run.py check`: a device against the CPU's plain path."""
