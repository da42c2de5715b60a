"""Refusals and warnings before a run, one file per subject. `_preflight` calls them."""
