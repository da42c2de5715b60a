#!/usr/bin/env bash
# One isacnet command on a Ray cluster made of a Slurm job's nodes. With the environment that
# holds isacnet activated, and at the same path on every node:
#   sbatch deploy/slurm.sh run scenario.toml
# The Nth node offers the Ray resource hostN. The job ends a minute early, to have time to clear up.
#SBATCH --job-name=isacnet
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=00:30:00
#SBATCH --signal=B:TERM@60
set -euo pipefail

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((6400 + SLURM_JOB_ID % 1000))  # so that two jobs can share a node
address="${nodes[0]}:$port"

# The token travels in the environment, which other users cannot read.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled OPENBLAS_NUM_THREADS=1

# The head probes cloud metadata addresses unless its home holds this file.
head_home=$(mktemp -d)
echo '{}' >"$head_home/ray_bootstrap_config.yaml"

# Ray's logs and sockets, on every node. Its path must be short.
export RAY_TMPDIR="/tmp/isac$SLURM_JOB_ID"

steps=()
clear_up() {
  # Never `ray stop`: it ends processes by name, those of your other jobs too.
  kill "${steps[@]}" 2>/dev/null || true
  sleep 2  # for Ray's last writes
  rm -rf "$head_home" "$RAY_TMPDIR"
  timeout 30 srun --overlap --nodes="${#nodes[@]}" --ntasks-per-node=1 --cpus-per-task=1 \
    rm -rf "$RAY_TMPDIR" || echo "could not remove $RAY_TMPDIR from every node" >&2
}
trap clear_up EXIT

start_node() {  # its number, then the command that starts Ray
  local number=$1
  shift
  # Some releases of Slurm do not hand the job's --cpus-per-task on to its steps.
  srun --overlap --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    --nodelist="${nodes[number - 1]}" "$@" --block \
    --num-cpus="$SLURM_CPUS_PER_TASK" --object-store-memory=268435456 \
    --min-worker-port=0 --max-worker-port=0 --resources="{\"host$number\": 1}" &
  steps+=($!)
}

wait_for_nodes() {  # how many
  local count='import ray, sys
ray.init(sys.argv[1], logging_level="ERROR")
sys.exit(sum(node["Alive"] for node in ray.nodes()) < int(sys.argv[2]))'
  local deadline=$((SECONDS + 180))
  until timeout 60 python -c "$count" "$address" "$1" 2>/dev/null; do
    if ((SECONDS > deadline)); then
      echo "waited 180 s for $1 Ray node(s) at $address" >&2
      exit 1
    fi
    sleep 2
  done
}

# Slurm runs this script on the first node, so the driver sits beside the head.
start_node 1 env HOME="$head_home" PYTHONUSERBASE="${PYTHONUSERBASE:-$HOME/.local}" \
  ray start --head --port="$port" --include-dashboard=false
wait_for_nodes 1
for ((number = 2; number <= ${#nodes[@]}; number++)); do
  start_node "$number" ray start --address="$address"
done
wait_for_nodes "${#nodes[@]}"

isacnet "${@:-run}" --address "$address"
