#!/usr/bin/env bash
# Starts a one-node SLURM on 127.0.0.1, and tries the jobs in jobs/ on it. Needs root.
# With arguments, runs that command beside the SLURM instead.
#
# This SLURM has no authentication, so it gets a network of its own, which nothing else can reach.
set -euo pipefail

if [ -z "${GWDA_SLURM_INSIDE:-}" ]; then
  [ "$(id -u)" = 0 ] || exec sudo --preserve-env=GWDA_VENV "$0" "$@"
  script=$(realpath "$0")
  . "$(dirname "$script")/environment.sh"
  packages=(slurmctld slurmd slurm-client libpmix-dev iproute2) # the pmix plugin looks for libpmix.so
  if [ "$(dpkg -s "${packages[@]}" 2>/dev/null | grep -c '^Status: install ok')" != ${#packages[@]} ]; then
    echo "slurm: installing system packages: ${packages[*]}" >&2
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
  fi
  # With its own process numbers too, so that nothing outlives the script.
  GWDA_SLURM_INSIDE=1 exec unshare --net --uts --pid --fork --kill-child --mount-proc "$script" "$@"
fi

ip link set lo up
# getaddrinfo and Open MPI both want an address besides loopback. This link leads back to itself.
ip link add near type veth peer name far
ip address add 192.0.2.1/24 dev near
ip link set near up
ip link set far up
hostname localhost
home=$(mktemp -d)
trap 'status=$?; [ $status = 0 ] || tail -n 30 "$home"/*.log; rm -rf "$home"' EXIT
mkdir "$home/state" "$home/spool"
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<END
ClusterName=gwda
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
# A cancelled mpirun sleeps until it is killed, and meanwhile the node starts no job.
KillWait=5
MailProg=/bin/true
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=all Nodes=localhost Default=YES
END
slurmctld
slurmd
timeout 60 bash -c 'until [ "$(sinfo -h -o %T 2>/dev/null)" = idle ]; do sleep 0.2; done'

# The node claims more CPUs than it may have.
export OMPI_MCA_mpi_yield_when_idle=1 OMPI_MCA_hwloc_base_binding_policy=none
export OMPI_MCA_pml=${OMPI_MCA_pml:-ob1} # spares each rank the search for a fast network
# Two tests at a time, since much of each is waiting. The node has room for the jobs of both.
[ $# -gt 0 ] || set -- pytest -v -n 2 tests/slurm/trial.py
"$@"
