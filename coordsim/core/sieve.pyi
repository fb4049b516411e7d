from coordsim.core import Array

THRESHOLD: int
COUNT: int
LARGEST: int
SIGNED: int
DROPPED: int
DROPPED_SQUARES: int
DROPPED_WEIGHTS: int
LOW: int
LEAST_ROOM: int

def sieve(
    distribution: int,
    reservoir: bool,
    salt: int,
    sizes: Array,
    stats: Array,
    row_of_code: Array,
    codes: Array,
    hashes: Array,
    values: Array,
    weights: Array,
    is_new: bool,
    are_seeds: bool = False,
) -> Array: ...
def priorities_of(distribution: int, seeds: Array, weights: Array) -> Array: ...
def pps_threshold(weights: Array, k: float, dropped: float, dropped_low: float) -> float: ...
def add_to_sums(highs: Array, lows: Array, terms: Array, starts: Array) -> None: ...
