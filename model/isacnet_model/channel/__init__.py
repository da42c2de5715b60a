"""The simulated world. Only the antennas and the scoring may import it: it knows the truth."""
