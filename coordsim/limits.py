"""Sizes past which a request is refused before anything is allocated (see docs/limits.md)."""

MAX_K = 1_000_000_000
MIN_P = 1e-6
MAX_P = 100
MAX_ALPHA = 100
MAX_TRIALS = 10_000_000
MAX_GRID_CELLS = 100_000
MAX_TRIAL_LINES = 100_000_000  # grid cells times trials
MAX_GENERATED_VALUES = 200_000_000  # generated keys times rows
MAX_PAIRS = 100_000_000
MAX_COMPARED_PAIRS = 2_500_000_000  # by `pairwise(nearest=...)`, which lists few of them
MAX_LISTED_ROWS = 10_000_000  # in one side, or as the sides of one query
MAX_QUERY_VALUES = 500_000_000  # rows of one query times the keys that they kept
MAX_CALIBRATED_VALUES = 50_000_000  # the same with calibration, which takes them all at once
MAX_MATRIX_ROWS = 10_000_000  # every row gets a label, even one with no entries
MAX_RECORD_BYTES = 64_000_000  # one line of a CSV file, with any line breaks inside quotes
MAX_SKIP_LINES = 10_000
MAX_THREADS = 4_096
MAX_CHAIN_POINTS = 100_000
MAX_PROBLEM_ENTRIES = 100_000_000  # vectors times cells, in a table of outcomes or of estimates
MAX_CONE_OUTCOMES = 1_000_000  # distinct outcomes in a cone program
MAX_FUNCTION_CALLS = 2_000_000  # evaluations of one lower-bound function
