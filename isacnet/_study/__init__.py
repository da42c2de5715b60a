"""Studies: a sweep of scenarios, run in parallel and saved point by point."""
