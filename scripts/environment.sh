# shellcheck shell=bash
# Sourced by the other scripts: installs what is missing and enters the environment.
cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
scripts/setup.sh
# shellcheck source=/dev/null
. "${GWDA_VENV:-.venv}/bin/activate"

# Open MPI refuses to run as root, which containers do, or with more ranks than cores.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
