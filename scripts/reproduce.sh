#!/usr/bin/env bash
# Run one of the studies behind docs/results.md, and set its runs beside ours, in reports/STUDY/.
#   bash scripts/reproduce.sh STUDY [FLAGS]    FLAGS narrow it, such as --model DLinear --pred_len 96 --jobs 2
set -euo pipefail
case ${1:-} in
  tuned | question) search=gamma=0.01,0.1,0.8 ;;
  objectives) search=gamma=0.02,0.4 ;;
  control) search=learning_rate=0.0007,0.006 ;;
  rivals | pulse) search=learning_rate=0.001,0.01 ;;
  dual) search=distdf_weight=0.001,0.01,0.1 ;;
  *) search= ;;
esac
WITH_TUNING=$search source "$(dirname "$0")/_env.sh"

study=${1:-} recipe="$ROOT/scripts/studies/${1:-}.yaml"
if [[ ! -f $recipe ]]; then
  echo "error: name a study first:" $(basename -s .yaml "$ROOT"/scripts/studies/*.yaml) >&2
  exit 2
fi
manifest="reports/$study/runs.json" previous=
for word in "$@"; do
  if [[ $previous == --manifest || $word == --manifest=* ]]; then manifest=${word#--manifest=}; fi
  previous=$word
done
# One thread a run: the last digits depend on the thread count.
flags=(--recipe "$recipe" --threads 1 --manifest "$manifest" "${@:2}")
command=(sweep)
[[ -z $search ]] || command=(tune --search "$search" --trials 3 --prune 0)
"$PYTHON" "$ROOT/run.py" "${command[@]}" "${flags[@]}"
if [[ " $* " != *" --dry_run"* ]]; then
  PYTHONPATH=$ROOT "$PYTHON" -P -m benchmarks.results.compare "$study" "$manifest"
fi
