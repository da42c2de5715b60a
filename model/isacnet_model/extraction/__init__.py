"""From received samples to delays and Dopplers, with no knowledge of the target."""
