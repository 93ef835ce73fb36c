"""A stored run put to use: open, predict, ensemble, export, diagnose."""
