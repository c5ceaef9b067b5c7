# shellcheck shell=bash disable=SC2034
# All that depends on the cluster. Edit this file, or name a copy of it in GWDA_SITE.

# For jobs/submit. Options on its command line come later, and win.
sbatch_options=(
  --ntasks=64
  --time=04:00:00
  --mem-per-cpu=2G
  # --account=...
  # --partition=...
)

# "srun" or "mpirun". `srun --mpi=list` shows what srun can speak.
launcher=${GWDA_LAUNCHER:-srun}
srun_options=(--mpi=pmix)
mpirun_options=()

# A job that has been requeued so often stops, resumable.
most_requeues=20

# Puts gwda on the PATH.
enter_environment() {
  # module load ...
  # shellcheck source=/dev/null
  command -v gwda >/dev/null || . "${GWDA_VENV:-$GWDA_JOBS/../.venv}/bin/activate"
}
