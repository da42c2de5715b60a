#!/usr/bin/env bash
# One isacnet command on a Ray cluster made of a Slurm job's nodes. With the environment that
# holds isacnet activated, and at the same path on every node:
#   sbatch deploy/slurm.sh run scenario.toml
# The Nth node offers the Ray resource hostN.
#SBATCH --job-name=isacnet
#SBATCH --nodes=3
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=00:30:00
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

# Never `ray stop`: it ends processes by name, those of your other jobs too.
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true; rm -rf "$head_home"' EXIT

start_node() {  # its number, then the command that starts Ray
  local number=$1
  shift
  srun --overlap --nodes=1 --ntasks=1 --nodelist="${nodes[number - 1]}" "$@" --block \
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
  ray start --head --port="$port" --include-dashboard=false --temp-dir="/tmp/ray$SLURM_JOB_ID"
wait_for_nodes 1
for ((number = 2; number <= ${#nodes[@]}; number++)); do
  start_node "$number" ray start --address="$address"
done
wait_for_nodes "${#nodes[@]}"

isacnet "${@:-run}" --address "$address"
