# Sourced by the script of each table and figure of the paper. It reads the script's arguments into:
#   out       the folder to write (--out; by default reports/<script>, or reports/quick/<script>)
#   quick     set by --quick
#   dry_run   set by --dry_run
#   flags     every other argument
set -euo pipefail

usage() {
  sed -n '2s/^# //p' "$0"
  echo "
usage: bash $0 [--quick] [--dry_run] [--out DIR] [FLAGS]

  --quick     a small trial on ETTh1, kept apart from real results
  --dry_run   print the commands, and run nothing
  --out DIR   the folder for the table or figure
  FLAGS       narrow or change the runs, such as --data ETTh1 --pred_len 96; see docs/sweeps.md"
}

out='' quick='' dry_run='' flags=()
while (($#)); do
  case $1 in
    -h | --help) usage && exit ;;
    --quick | --dry_run | --quick=* | --dry_run=*)
      switch=${1%%=*} value=1
      [[ $1 != *=* ]] || value=${1#*=}
      [[ $1 == *=* || ${2:--} == -* ]] || { value=$2 && shift; }
      [[ $value == [01] ]] || { echo "error: $switch takes 0 or 1, not '$value'." >&2 && exit 2; }
      printf -v "${switch#--}" %s "${value#0}"
      ;;
    --out=*) out=${1#*=} ;;
    --out)
      [[ ${2:--} != -* ]] || { echo "error: --out needs a folder." >&2 && exit 2; }
      out=$2 && shift
      ;;
    *) flags+=("$1") ;;
  esac
  shift
done
out=${out:-reports/${quick:+quick/}$(basename "$0" .sh)}
source "$(dirname "${BASH_SOURCE[0]}")/_env.sh"

run_python() {  # ARGUMENT...: under --dry_run, print the command instead
  if [[ $dry_run ]]; then
    echo "python$(printf ' %q' "$@")"
  else
    "$PYTHON" "$@"
  fi
}

sweep_and_report() {  # NAME: of the recipe, and of the report's table
  local manifest="$out/runs.json" status=0 start
  local sweep=("$PYTHON" "$ROOT/run.py" sweep ${flags[@]+"${flags[@]}"} --recipe "$ROOT/scripts/recipes/$1.yaml")
  [[ -z $quick ]] || sweep+=(--quick)
  [[ -z $dry_run ]] || exec "${sweep[@]}" --dry_run
  start=$(mktemp)
  # shellcheck disable=SC2064  # the name is local, so it is filled in now
  trap "rm -f '$start'" EXIT
  "${sweep[@]}" --manifest "$manifest" >/dev/null || status=$?
  # A sweep that ended has listed its runs, and the table marks those that failed.
  [[ ! $manifest -nt $start ]] || "$PYTHON" "$ROOT/run.py" report "$manifest" --out "$out" --table "$1"
  return $status
}
