from coordsim.core import Array

def sweep(
    values: Array,
    rates: Array,
    hidden_from: Array,
    order: Array,
    signed: Array,
    side_of_row: Array,
    sides: int,
    adds_common: bool,
    starts: Array,
    last: float,
    table: Array,
    last_seen: Array,
) -> int: ...
