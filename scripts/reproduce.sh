#!/usr/bin/env bash
# Run one of the studies behind docs/results.md, and put its runs on that page.
#   bash scripts/reproduce.sh STUDY [FLAGS]    FLAGS narrow it, such as --model DLinear --pred_len 96 --jobs 2
set -euo pipefail
source "$(dirname "$0")/_env.sh"

study=${1:-} recipe="$ROOT/scripts/studies/${1:-}.yaml"
if [[ ! -f $recipe ]]; then
  echo "error: name a study first:" $(basename -s .yaml "$ROOT"/scripts/studies/*.yaml) >&2
  exit 2
fi
# One thread a run: the last digits depend on the thread count.
flags=(--recipe "$recipe" --threads 1 --manifest "reports/$study/runs.json" "${@:2}")
if [[ $study == tuned ]]; then
  "$PYTHON" "$ROOT/run.py" tune "${flags[@]}" --search gamma=0.01,0.1,0.8 --trials 3 --prune 0
else
  "$PYTHON" "$ROOT/run.py" sweep "${flags[@]}"
fi
if [[ " $* " != *" --dry_run"* ]]; then
  PYTHONPATH=$ROOT "$PYTHON" "$ROOT/scripts/results_page.py" "$study" "reports/$study/runs.json"
fi
