"""Writes a copy of an imported simulation in which only what the case changes is new."""
