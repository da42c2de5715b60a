"""Emulate a cooperative OFDM sensing and communication network."""
