# shellcheck shell=bash disable=SC2154
# Sourced by the job scripts: runs gwda so that it can be warned, stopped and requeued.

EX_TEMPFAIL=75
script_and_arguments=("$0" "$@")

# --signal=B: reaches only this shell. The ranks learn of it from a file, since a launcher may die of a signal:
# Intel's does of USR1, and srun and Open MPI's answer TERM by killing the ranks.
warned='' stop_file=''
ask_to_stop() {
  if [ -n "$warned" ] && [ -n "$stop_file" ]; then
    mkdir -p "${stop_file%/*}" && echo "$warned" >"$stop_file.partial" && mv "$stop_file.partial" "$stop_file"
  fi
}
trap '[ "$warned" = TERM ] || warned=USR1; ask_to_stop' USR1
trap 'warned=TERM; ask_to_stop' TERM

# shellcheck source=jobs/site.sh
. "${GWDA_SITE:-$GWDA_JOBS/site.sh}"

launch() {
  local starter child
  # When it is told to end, Open MPI's mpirun allows the ranks one second unless this says otherwise.
  export OMPI_MCA_odls_base_sigkill_timeout=${OMPI_MCA_odls_base_sigkill_timeout:-20}
  case $launcher in
    srun) starter=(srun --kill-on-bad-exit "${srun_options[@]}") ;;
    mpirun) starter=(mpirun -n "${SLURM_NTASKS:-1}" "${mpirun_options[@]}") ;;
    *) echo "the launcher is '$launcher'; it can be srun or mpirun" >&2; return 2 ;;
  esac
  (
    # scancel signals every process. A launcher that is a script would die, and the job would end with it.
    trap '' USR1 TERM
    # Through env, since a launcher may be set to export nothing.
    exec "${starter[@]}" env "GWDA_STOP_FILE=$stop_file" gwda "$@"
  ) &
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
    [ "$warned" = USR1 ] && [ "$status" -gt 128 ] # sent to the ranks too, before gwda could listen
  fi
}

# Submits this script again as an ordinary job, with the options of the scrontab entry.
continue_in_new_job() {
  local entry
  entry=$(scontrol write batch_script "$SLURM_JOB_ID" -) || return
  # Under the entry's own name, --dependency=singleton would wait for the entry, which never ends.
  sbatch --job-name="gwda-after-$SLURM_JOB_ID" --chdir="$PWD" --requeue --open-mode=append <<END
#!/usr/bin/env bash
$(grep '^#SBATCH' "$0")
$(sed -n 's/^[[:space:]]*#SCRON/#SBATCH/p' <<<"$entry")
export GWDA_JOBS=$(printf %q "$GWDA_JOBS") GWDA_SITE=$(printf %q "${GWDA_SITE:-}") GWDA_EARLIER_JOBS=1
exec bash $(printf '%q ' "${script_and_arguments[@]}")
END
}

# Gets the run more time, unless it has had that $most_requeues times.
go_on() {
  local job shown restarts is_entry=''
  job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}
  # Not SLURM_RESTART_COUNT, which a job inherits from the one that submitted it.
  shown=$(scontrol show job "$job") || return
  [[ $shown =~ \ Restarts=([0-9]+) ]] || return
  restarts=$((BASH_REMATCH[1] + ${GWDA_EARLIER_JOBS:-0}))
  # A scrontab entry is one job, which SLURM restarts every night. Requeued, it may wait for the next night.
  [[ $shown != *CrontabSpec=* ]] || is_entry=1 restarts=0

  if [ "$restarts" -ge "$most_requeues" ]; then
    echo "requeued $most_requeues times already; submit the job again to go on" >&2
  elif [ -n "$is_entry" ]; then
    echo "going on in a new job" >&2
    continue_in_new_job
  else
    echo "requeuing the job" >&2
    scontrol requeue "$job"
  fi
}

# FOLDER, which gets the run's status.json, and then gwda's arguments.
run_and_requeue() {
  local folder=$1 status written
  shift
  # In the run's folder, which all nodes see. The name is this attempt's own, so a file left by a kill stops nothing.
  [[ $folder == /* ]] || folder=$PWD/$folder
  stop_file=$folder/.stop.$SLURM_JOB_ID.$(date +%s).$$
  ask_to_stop # the warning may have come already
  launch "$@"
  status=$?
  written=$stop_file stop_file='' # a late signal must not write it again
  rm -f "$written"
  needs_more_time "$folder" "$status" || exit "$status"
  go_on || echo "SLURM gave the run no more time; submit the job again to go on" >&2
  exit $EX_TEMPFAIL
}

for word in "$@"; do
  # It would be in force again after every requeue.
  [ "$word" != --force ] || { echo "a job takes no --force; remove the folder instead" >&2; exit 2; }
done
enter_environment || exit 2
