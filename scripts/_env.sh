# Sourced by every script. Sets ROOT, and PYTHON to an interpreter that has the requirements:
# your own $PYTHON, else the checkout's .venv, else the active Python, else a new .venv.
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

has_requirements() {  # INTERPRETER FILE...: are the packages that the files name installed?
  "$1" - "${@:2}" 2>/dev/null <<'PY'
import importlib.metadata, pathlib, sys

for file in sys.argv[1:]:
    for line in pathlib.Path(file).read_text().splitlines():
        if "==" in line:
            importlib.metadata.version(line.split("==")[0])
PY
}

find_python() {  # FILE...: the requirements files that must be met
  local venv="$ROOT/.venv/bin/python" file
  if [ ! -x "$venv" ] && has_requirements python3 "$@"; then
    command -v python3
    return
  fi
  if ! has_requirements "$venv" "$@"; then
    if ! python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
      echo "error: python3 must be 3.11 or newer. Install it, or set PYTHON to a ready interpreter." >&2
      return 2
    fi
    echo "Installing the requirements into $ROOT/.venv; this happens once." >&2
    [ -x "$ROOT/.venv/bin/pip" ] || python3 -m venv "$ROOT/.venv" || return
    for file in "$@"; do "$venv" -m pip install --quiet -r "$file" >&2 || return; done
  fi
  echo "$venv"
}

PYTHON=${PYTHON:-$(find_python "$ROOT/requirements.txt" ${WITH_TEST_TOOLS:+"$ROOT/requirements-dev.txt"})} || exit
