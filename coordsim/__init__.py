"""Coordinated sampling, with unbiased estimates of distances between rows."""
