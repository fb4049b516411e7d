"""Sizes past which a request is refused before anything is allocated (see docs/limits.md)."""

MAX_K = 1_000_000_000
MAX_P = 100
MAX_ALPHA = 100
MAX_TRIALS = 10_000_000
MAX_GRID_CELLS = 100_000
MAX_TRIAL_LINES = 200_000_000  # grid cells times trials
MAX_GENERATED_VALUES = 200_000_000  # generated keys times rows
MAX_PAIRS = 100_000_000
