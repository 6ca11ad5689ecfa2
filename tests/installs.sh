#!/usr/bin/env bash
# Installs the last commit in each way that the README offers, outside the checkout, and runs it.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYO3_PYTHON PYTHONPATH
# Shared, so that the dependencies compile once.
export CARGO_TARGET_DIR=$scratch/target
git clone --quiet "$checkout" clone

check_python() {
    "${PYTHON:-python3}" -m venv --clear env
    env/bin/python -m pip install --quiet --disable-pip-version-check --no-cache-dir "$1"
    printf 'x,y\n0,0\n3,4\n' >rows.csv
    env/bin/lpann build rows.csv -p 1 -o rows.lpann
    env/bin/python -m lpann search rows.lpann rows.csv | grep -x '0,2,1,7.0' >/dev/null
    echo "ok: $1"
}

(cd clone && "$checkout/.venv/bin/maturin" sdist --out ../dist)
check_python "$checkout"/dist/*.whl
check_python dist/*.tar.gz
check_python "git+file://$scratch/clone"

cargo new --quiet --vcs none user
cp clone/examples/save_and_search.rs user/src/main.rs
(cd user && cargo add --quiet lpann --git "file://$scratch/clone" && cargo run --quiet)
if grep --quiet 'name = "pyo3"' user/Cargo.lock; then
    echo "the crate needs Python" >&2
    exit 1
fi
echo "ok: a crate that depends on lpann"
(cd clone && cargo package --quiet --locked)
echo "ok: cargo package"
