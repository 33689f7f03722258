#!/usr/bin/env bash
# Runs a rayorch-host pipeline in a Slurm job, with one worker for each task:
#
#   sbatch --nodes=8 --cpus-per-task=32 rayorch.sbatch pdf-to-markdown pdfs -o out
#
# The arguments are those of `rayorch-host run`, and so is the job's exit status.
# docs/launchers.md lists the RAYORCH_* variables that this script reads.
#
#SBATCH --job-name=rayorch-host
#SBATCH --ntasks-per-node=1
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

: "${SLURM_JOB_ID:?submit this script with sbatch}"
binary=${RAYORCH_BINARY:-rayorch-host}
host=${RAYORCH_ADDRESS:-$(scontrol show node "$SLURMD_NODENAME" | sed -n 's/.*NodeAddr=\([^ ]*\).*/\1/p')}
# Jobs that share a node get different ports, below the range that the kernel hands out.
port=${RAYORCH_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
cores=${SLURM_CPUS_PER_TASK:-}
read -ra worker_flags <<<"${RAYORCH_WORKER_FLAGS:-}"

# In the environment, because every user of a node can read command lines.
RAYORCH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAYORCH_TOKEN

# Slurm does not restart a task, so each task restarts its own worker when that crashes or is killed.
work() {
  # Slurm leaves this unset for a task that has no GPU.
  export CUDA_VISIBLE_DEVICES=${CUDA_VISIBLE_DEVICES:-}
  while true; do
    "$@" --name "$SLURMD_NODENAME-$SLURM_PROCID"
    status=$?
    [ "$status" -gt 128 ] || exit "$status"
    sleep 1
  done
}

"$binary" run --listen "0.0.0.0:$port" "$@" &
coordinator=$!

# With no worker left, the coordinator would wait until the job's time is up.
{
  srun --export=ALL --no-kill --kill-on-bad-exit=0 --wait=0 ${cores:+"--cpus-per-task=$cores"} \
    bash -c "$(declare -f work); work \"\$@\"" rayorch-worker \
    "$binary" worker --join "$host:$port" ${cores:+"--cores=$cores"} ${worker_flags[@]+"${worker_flags[@]}"} ||
    kill "$coordinator" 2>/dev/null
} &
workers=$!

# At the time limit Slurm sends SIGTERM to the coordinator too: stay until it has saved its work.
trap '' TERM
status=0
wait "$coordinator" || status=$?
# SIGTERM came before it could catch the signal: that too is a run that did not finish.
[ "$status" -ne 143 ] || status=1

# Workers leave by themselves after a finished run. Slurm ends any that remain when this script exits.
for _ in {1..25}; do
  kill -0 "$workers" 2>/dev/null || break
  sleep 0.2
done
exit "$status"
