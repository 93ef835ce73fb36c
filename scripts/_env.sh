# Sourced by every script. Sets ROOT, and PYTHON to an interpreter that has the requirements:
# your own $PYTHON, else the checkout's .venv, else the active Python, else a new .venv.
# The active environment is never changed. If it has torch, the new .venv uses its packages and adds the rest.
ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

active_python() {  # Windows has no python3, or one that only opens its store
  local name
  for name in python3 python; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      command -v "$name"
      return
    fi
  done
  echo "error: python3 must be 3.11 or newer. Install it, or set PYTHON to a ready interpreter." >&2
  return 2
}

python_of() {  # VENV
  if [ -d "$1/Scripts" ]; then echo "$1/Scripts/python"; else echo "$1/bin/python"; fi
}

meets() {  # INTERPRETER REQUIREMENT...: is each installed, and no older than it asks?
  "$1" - "${@:2}" 2>/dev/null <<'PY'
import importlib.metadata, re, sys

def numbers(version):
    return [int(part) for part in re.findall(r"\d+", version)]

for name, _, oldest in (word.partition(">=") for word in sys.argv[1:]):
    if numbers(importlib.metadata.version(name)) < numbers(oldest):
        sys.exit(1)
PY
}

lines_of() {  # FILE...: the requirements in them
  cat "$@" | tr -d '\r' | grep '^[A-Za-z]'
}

install_into() {  # VENV PIP_ARGUMENT...
  if ! "$(python_of "$1")" -m pip --version >/dev/null 2>&1; then
    local active
    active=$(active_python) && "$active" -m venv "$1" || return
  fi
  [ $# -eq 1 ] || "$(python_of "$1")" -m pip install --quiet "${@:2}" >&2
}

borrow_packages() {  # VENV INTERPRETER. Unlike --system-site-packages, this also sees into another venv.
  "$2" - "$("$(python_of "$1")" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')" <<'PY'
import pathlib, site, sys

folders = [folder for folder in sys.path if folder in (*site.getsitepackages(), site.getusersitepackages())]
lines = [f"import site; site.addsitedir({folder!a})\n" for folder in folders]
pathlib.Path(sys.argv[1].strip(), "borrowed.pth").write_text("".join(lines))
PY
}

find_python() {  # FILE...: the requirements files that must be met
  local venv="$ROOT/.venv" active wanted torch
  wanted=($(lines_of "$@")) torch=$(lines_of "$1" | grep '^torch')
  [ -z "${WITH_TUNING:-}" ] || wanted+=($(lines_of "$ROOT/requirements-dev.txt" | grep '^optuna'))
  if ! meets "$(python_of "$venv")" "${wanted[@]}"; then
    active=$(active_python) || return
    if [ ! -d "$venv" ] && meets "$active" "${wanted[@]}"; then
      echo "$active"
      return
    fi
    echo "Installing the requirements into $venv; this happens once." >&2
    install_into "$venv" || return
    if ! meets "$(python_of "$venv")" "$torch" && meets "$active" "$torch"; then
      echo "It uses the torch of $active, whose environment stays as it is." >&2
      borrow_packages "$venv" "$active" || return
    fi
    meets "$(python_of "$venv")" "$torch" || wanted+=(--constraint "$ROOT/constraints.txt")
    install_into "$venv" "${wanted[@]}" || return
  fi
  python_of "$venv"
}

if [ -z "${PYTHON:-}" ] && [ -z "${BUILDS_OWN_ENVIRONMENT:-}" ]; then
  PYTHON=$(find_python "$ROOT/requirements.txt" ${WITH_TEST_TOOLS:+"$ROOT/requirements-dev.txt"}) || exit
fi
