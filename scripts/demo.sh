#!/usr/bin/env bash
# An assimilation on two ranks, with scores and a picture. Installs what it needs first.
set -euo pipefail
. "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
out=out/demo
[ -f "$out/case.toml" ] || gwda example demo "$out" >/dev/null
mpirun -n 2 gwda run "$out/case.toml" --out "$out" --force
python scripts/picture.py "$out/results.nc" "$out/demo.png"
gwda report "$out"
printf '\nThe case is %s, and the picture %s\n' "$PWD/$out/case.toml" "$PWD/$out/demo.png"
