"""Many runs from one command: grids, the workers that run them, and tuning."""
