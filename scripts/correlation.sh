#!/usr/bin/env bash
# The labels' correlation given their history: as they are, and as FreDF and Time-o1 transform them.
source "$(dirname "$0")/_paper.sh"

setting=(--data Traffic --pred_len 192)
[[ -z $quick ]] || setting=(--data ETTh1 --pred_len 48)
[[ " ${flags[*]-}" != *" --data_path"* ]] || setting[1]=custom
run_python "$ROOT/run.py" diagnose "${setting[@]}" --out "$out" ${flags[@]+"${flags[@]}"}
[[ $dry_run ]] || echo "$out/diagnosis.png"
