#!/usr/bin/env bash
# Runs the tests, after installing what they need. Arguments go to pytest.
set -euo pipefail
. "$(dirname "${BASH_SOURCE[0]}")/environment.sh"
# The tests start hundreds of processes. Spare each the compiling, and Open MPI's search for a fast network.
python -m compileall -q gwda_hpc
export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1}
exec pytest -n 2 --dist loadfile "$@"
