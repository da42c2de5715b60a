"""Echoes or reports in, target states out. Internal to isacnet."""
