#!/usr/bin/env bash
# Build the wheel, install it away from the checkout, and run a small sweep and the plug-in example from it.
set -euo pipefail
python="$PWD/.venv/bin/python"
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

"$python" -m pip wheel --quiet --no-deps --wheel-dir "$work" .
"$python" -m pip install --quiet --no-deps --target "$work/site" "$work"/piggo-*.whl
cp -r examples/plugin "$work"
cd "$work"
export PYTHONPATH="$work/site"
"$python" -c "import piggo, sys; sys.exit(not piggo.__file__.startswith(sys.argv[1]))" "$work/site"
quiet=(logger=none save.figures=false trainer.max_epochs=2)
"$python" -m piggo.run -m system=sobol,bridge sparsity=87.5 size=small size.sobol.duration=1.0 size.bridge.duration=1.0 \
  "${quiet[@]}" &
"$python" -m piggo.run --config-dir plugin/conf sweeps=plugin launcher=serial sparsity=50 \
  'system.sizes={small:{extent:3,duration:1.0},medium:{extent:4,duration:1.0}}' "${quiet[@]}"
wait $!
test -s outputs/runs/report.html
test -s outputs/plugin/report.html
site/bin/piggo --version
