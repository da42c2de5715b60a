"""Scenario in, plan out. Internal to isacnet."""
