"""From a table to batches: chronological splits, scales and windows."""
