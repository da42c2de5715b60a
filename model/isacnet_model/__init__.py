"""The physics: scenario, geometry, signals, bounds and the plan. Internal to isacnet."""
