"""The way in, which reader.py walks from end to end.

source -> its adapter -> tables of fragments -> inference -> raw batches -> normalize -> batches
"""
