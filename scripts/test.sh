#!/usr/bin/env bash
# Run the tests. Arguments go to pytest. Those that need real data look in $DISTDF_DATA, or dataset/.
set -euo pipefail
WITH_TEST_TOOLS=1 source "$(dirname "$0")/_env.sh"

[ -z "${DISTDF_DATA:-}" ] || DISTDF_DATA=$(cd "$DISTDF_DATA" && pwd)
cd "$ROOT"
# One test process a core is faster than threads on tensors this small.
OMP_NUM_THREADS=1 exec "$PYTHON" -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
