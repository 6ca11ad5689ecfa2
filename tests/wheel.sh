#!/usr/bin/env bash
# Installs a wheel outside the checkout, with nothing else of the project's, and runs the demo.
set -euo pipefail
wheel=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH
"${PYTHON:-python3}" -m venv env
env/bin/python -m pip install --quiet --disable-pip-version-check "${wheel}[demo]"
env/bin/lpann demo
echo "ok: $1"
