"""Reading what users bring, with one clear message for whatever is wrong with it."""
