"""The device, the forward step, and the loop that trains a stage."""
