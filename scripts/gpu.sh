#!/usr/bin/env bash
# For whoever has a GPU: bash scripts/gpu.sh check|speed|table. See docs/gpu.md, or --help.
set -euo pipefail
BUILDS_OWN_ENVIRONMENT=1 source "$(dirname "$0")/_env.sh"  # it installs nothing: there may be no network
if [ -z "${PYTHON:-}" ]; then
  PYTHON=$(python_of "$ROOT/.venv")
  meets "$PYTHON" torch || PYTHON=$(active_python)
fi
PYTHONPATH="$ROOT${PYTHONPATH:+:$PYTHONPATH}" exec "$PYTHON" -P -m benchmarks.gpu "$@"
