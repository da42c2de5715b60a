"""Schemes: on which REs each transmitter senses. One file per kind."""
