"""The running network: roles, messages, ZeroMQ and Ray. Internal to isacnet."""
