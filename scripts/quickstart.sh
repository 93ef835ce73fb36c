#!/usr/bin/env bash
# Train DLinear with plain MSE (DF) and with DistDF, and compare them. Flags pass through: --data ETTh1
set -euo pipefail
source "$(dirname "$0")/_env.sh"

data=(--data demo)
[[ " $* " != *" --data"[\ =]* && " $* " != *" --data_path"* ]] || data=()
out=reports/quickstart
"$PYTHON" "$ROOT/run.py" sweep ${data[@]+"${data[@]}"} --model DLinear --loss DF,DistDF --manifest "$out/runs.json" "$@"
"$PYTHON" "$ROOT/run.py" report "$out/runs.json" --out "$out" --table showcases
