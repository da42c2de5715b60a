# One image for the head, the workers and the driver, so that their versions agree.
#   docker build -f deploy/Dockerfile -t isacnet .
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

# KubeRay submits jobs through the dashboard, which is in Ray's `default` extra.
COPY . /opt/isacnet
RUN pip install --no-cache-dir -c /opt/isacnet/constraints.txt /opt/isacnet 'ray[default]'

RUN useradd --create-home --uid 1000 isacnet
USER 1000
WORKDIR /home/isacnet
ENV HOME=/home/isacnet \
    RAY_USAGE_STATS_ENABLED=0 \
    RAY_USAGE_STATS_REPORT_URL=disabled \
    OPENBLAS_NUM_THREADS=1
# Without this file Ray probes cloud metadata addresses, even with its usage reports off.
RUN echo '{}' > ray_bootstrap_config.yaml && mkdir results

CMD ["isacnet", "--help"]
