"""Two thin drivers of the same roles: one process, or Ray actors joined by ZeroMQ."""
