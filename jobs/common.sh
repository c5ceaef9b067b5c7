# shellcheck shell=bash disable=SC2154
# Sourced by the job scripts: runs gwda so that it can be warned, stopped and requeued.

# shellcheck source=jobs/site.sh
. "${GWDA_SITE:-$GWDA_JOBS/site.sh}"

EX_TEMPFAIL=75

# --signal=B: reaches only this shell, and only while it waits. Both launchers pass USR1 on to the ranks;
# TERM would make them kill.
warned='' child=''
pass_on() { [ -z "$child" ] || kill -USR1 "$child" 2>/dev/null; }
trap 'warned=USR1; pass_on' USR1
trap 'warned=TERM; pass_on' TERM

launch() {
  # When it is told to end, Open MPI's mpirun allows the ranks one second unless this says otherwise.
  export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-20}
  case $launcher in
    srun) srun --kill-on-bad-exit "${srun_options[@]}" gwda "$@" & ;;
    mpirun) mpirun -n "${SLURM_NTASKS:-1}" "${mpirun_options[@]}" gwda "$@" & ;;
    *) echo "the launcher is '$launcher'; it can be srun or mpirun" >&2; return 2 ;;
  esac
  child=$!
  # A signal ends the first wait, while the ranks are still writing.
  while kill -0 "$child" 2>/dev/null; do wait "$child"; done
  wait "$child"
}

# Only more time helps a run that was warned or met its limit. A cancelled job stays cancelled, and a
# preempted one is requeued by SLURM.
needs_more_time() {
  local folder=$1 status=$2
  [ "$warned" != TERM ] || return 1
  if [ "$status" = $EX_TEMPFAIL ]; then
    grep -Eq '"cause": "(SIGUSR1|time limit)"' "$folder/status.json"
  else
    [ "$warned" = USR1 ] && [ "$status" -gt 128 ] # the warning came before gwda could listen
  fi
}

# FOLDER, which gets the run's status.json, and then gwda's arguments.
run_and_requeue() {
  local folder=$1 status
  shift
  launch "$@"
  status=$?
  needs_more_time "$folder" "$status" || exit "$status"
  if [ "${SLURM_RESTART_COUNT:-0}" -ge "$most_requeues" ]; then
    echo "requeued $most_requeues times already; submit the job again to go on" >&2
    exit $EX_TEMPFAIL
  fi
  echo "requeuing the job" >&2
  scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
  exit $EX_TEMPFAIL
}

for word in "$@"; do
  # It would be in force again after every requeue.
  [ "$word" != --force ] || { echo "a job takes no --force; remove the folder instead" >&2; exit 2; }
done
enter_environment || exit 2
