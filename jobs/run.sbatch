#!/usr/bin/env bash
# One run, requeued until it has finished:  sbatch jobs/run.sbatch CASE DIR [gwda's options]
#SBATCH --job-name=gwda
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
run_and_requeue "$out" run "$case_file" --out "$out" --resume "${@:3}"
