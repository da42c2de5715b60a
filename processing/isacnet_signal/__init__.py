"""A receiver's signal processing: maps, peaks, multipath and static paths. It sees no truth."""
