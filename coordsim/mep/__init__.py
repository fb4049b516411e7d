"""Monotone estimation problems."""
