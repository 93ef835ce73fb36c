"""All that knows of Time-Series-Library and the DistDF paper's code: commands and model files."""
