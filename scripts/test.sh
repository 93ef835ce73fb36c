#!/usr/bin/env bash
# Run the tests. Arguments go to pytest. Those that need real data look in $DISTDF_DATA, or dataset/.
#   --oldest, --newest   first: in .venv-oldest or .venv-newest, at that end of every range (several GB each)
set -euo pipefail
end=
case ${1:-} in --oldest | --newest) end=${1#--} && shift ;; esac
BUILDS_OWN_ENVIRONMENT=$end WITH_TEST_TOOLS=1 source "$(dirname "$0")/_env.sh"

if [ -n "$end" ]; then
  wanted=($(lines_of "$ROOT"/requirements.txt "$ROOT"/requirements-dev.txt))
  if [ "$end" = oldest ]; then  # without the pretrained extra, whose Chronos needs a newer scikit-learn
    wanted=($(printf '%s\n' "${wanted[@]/>=/==}" | grep -vE '^(chronos|timesfm|peft)'))
  else
    wanted+=(--upgrade)
  fi
  install_into "$ROOT/.venv-$end" "${wanted[@]}"
  PYTHON=$(python_of "$ROOT/.venv-$end")
  "$PYTHON" -m pip list --format freeze 2>/dev/null | grep -E '^(torch|numpy|pandas)==' >&2
fi

[ -z "${DISTDF_DATA:-}" ] || DISTDF_DATA=$(cd "$DISTDF_DATA" && pwd)
cd "$ROOT"
# One test process a core is faster than threads on tensors this small.
OMP_NUM_THREADS=1 exec "$PYTHON" -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
