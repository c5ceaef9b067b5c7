#!/usr/bin/env bash
# Runs the tests, after installing what they need. Arguments go to pytest.
set -euo pipefail
. "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
exec pytest -n 2 --dist loadfile "$@"
