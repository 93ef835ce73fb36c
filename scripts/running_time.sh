#!/usr/bin/env bash
# DistDF's forward and backward time against the horizon. It needs no data and takes seconds, --quick or not.
source "$(dirname "$0")/_paper.sh"

export PYTHONPATH=$ROOT PYTHONSAFEPATH=1 # our `benchmarks`, not one in the current folder
run_python -m benchmarks.loss_scaling --figure "$out/loss_time.png" ${flags[@]+"${flags[@]}"}
