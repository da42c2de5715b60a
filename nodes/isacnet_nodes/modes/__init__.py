"""Modes: what a receiver sends, and what the fusion center makes of it. One file per kind."""
