#!/usr/bin/env bash
# Train the leaderboard and its table with a chosen look-back, and set the runs beside ours, in reports/. It takes hours.
#   bash scripts/leaderboard.sh [FLAGS]    FLAGS narrow it: --data ETTh1 --seed 1 --jobs 2
# With --model, only the first table is trained. `run.py report --baselines` needs no training at all.
# The rivals on Victoria, Turbine and Valencia are tuned: bash scripts/reproduce.sh rivals
set -euo pipefail
bash "$(dirname "$0")/reproduce.sh" leaderboard "$@"
[[ " $* " == *" --model"[\ =]* ]] || bash "$(dirname "$0")/reproduce.sh" lookback "$@"
