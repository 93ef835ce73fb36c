#!/usr/bin/env bash
# From one file with a new loss or model to a paper's experiments. See docs/new-idea.md, or --help.
set -euo pipefail
WITH_TUNING=1 source "$(dirname "$0")/_env.sh"
PYTHONPATH="$ROOT${PYTHONPATH:+:$PYTHONPATH}" exec "$PYTHON" -P "$ROOT/scripts/_new_idea.py" "$@"
