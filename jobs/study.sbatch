#!/usr/bin/env bash
# A study, one scenario for each task of an array:  sbatch --array=0-N jobs/study.sbatch NAME DIR [gwda's options]
#SBATCH --job-name=gwda-study
#SBATCH --output=gwda-%A_%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@120

# SLURM runs a copy of this file, and knows where the original lies.
original=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's/^ *Command=\(.*\.sbatch\).*/\1/p' | head -n 1)
export GWDA_JOBS=${GWDA_JOBS:-$(dirname "$original")}
# shellcheck source=jobs/common.sh
. "$GWDA_JOBS/common.sh" || exit 2

name=${1:?give the study} out=${2:?give the folder for the results}
task=${SLURM_ARRAY_TASK_ID:?submit this as an array, as jobs/submit does}
shift 2
scenario=$(gwda study "$name" --list "$@" | sed -n "$((task + 1))p")
[ -n "$scenario" ] || { echo "study $name has no scenario for task $task" >&2; exit 2; }

# The array has shared out any scenarios that were named.
options=()
while [ $# -gt 0 ]; do
  case $1 in
    --scenario) shift ;;
    --scenario=*) ;;
    *) options+=("$1") ;;
  esac
  shift
done
run_and_requeue "$out/$scenario" study "$name" --out "$out" --scenario "$scenario" --resume "${options[@]}"
