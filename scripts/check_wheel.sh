#!/usr/bin/env bash
# Build the wheel, install it away from the checkout, and run a job from it.
set -euo pipefail
python="$PWD/.venv/bin/python"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m pip wheel --quiet --no-deps --wheel-dir "$work" .
"$python" -m pip install --quiet --no-deps --target "$work/site" "$work"/piggo-*.whl
cd "$work"
export PYTHONPATH="$work/site"
"$python" -c "import piggo, sys; sys.exit(not piggo.__file__.startswith(sys.argv[1]))" "$work/site"
"$python" -m piggo.run sweeps=quick launcher=serial system=bridge model=nominal size=small logger=none
test -s outputs/quick/report.html
site/bin/piggo --version
