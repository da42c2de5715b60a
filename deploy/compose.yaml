# A Ray head and two workers. From the repository's root:
#   export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#   docker compose -f deploy/compose.yaml up --build --wait
#   docker compose -f deploy/compose.yaml exec head isacnet run --address auto
#   docker compose -f deploy/compose.yaml cp head:/home/isacnet/results .
#   docker compose -f deploy/compose.yaml down
name: isacnet

x-ray-node: &ray-node
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  shm_size: 512m
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?export a secret, such as the output of openssl rand -hex 32}
  # Healthy once this container's own Ray node is running.
  healthcheck:
    test: [CMD-SHELL, "grep -qx raylet /proc/[0-9]*/comm"]
    interval: 2s
    retries: 30

# No port is published: Ray and ZeroMQ stay on Compose's own network.
services:
  head:
    <<: *ray-node
    command:
      - ray
      - start
      - --head
      - --port=6379
      - --include-dashboard=false
      - --disable-usage-stats
      - --object-store-memory=268435456
      - --resources={"core":1}
      - --block

  worker:
    <<: *ray-node
    command:
      - ray
      - start
      - --address=head:6379
      - --object-store-memory=268435456
      - --resources={"site":1}
      - --block
    depends_on:
      head:
        condition: service_healthy
    deploy:
      replicas: 2
