from coordsim.core import Array

def sweep(
    values: Array,
    rates: Array,
    hidden_from: Array,
    signed: Array,
    side_starts: Array,
    starts: Array,
    last: float,
    table: Array,
) -> int: ...
