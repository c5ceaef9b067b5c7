#!/usr/bin/env bash
# One night of daily operation:  sbatch jobs/cycle.sbatch CASE DIR [gwda's options]
# docs/operation.md has the lines for scrontab and cron.
#SBATCH --job-name=gwda-cycle
#SBATCH --output=gwda-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120

# SLURM runs a copy of this file, and knows where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' | head -n 1)
export GWDA_JOBS=${GWDA_JOBS:-$(dirname "$original")}
# shellcheck source=jobs/common.sh
. "$GWDA_JOBS/common.sh" || exit 2

case_file=${1:?give the case file} out=${2:?give the folder for the results}
run_and_requeue "$out" cycle "$case_file" --out "$out" "${@:3}"
