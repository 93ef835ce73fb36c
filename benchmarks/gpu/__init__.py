"""What `scripts/gpu.sh` does.

The work happens in child processes, and the parent never imports torch. So it holds none of the card's
memory, and neither a crash nor a hung kernel costs it the time limit or the report.
"""
