from coordsim.core import Array

VALUE: int
STAND_INS: int
ALONE: int

def shared_sums(
    multiplies: bool,
    row_count: int,
    starts: Array,
    rows: Array,
    entries: Array,
    own_keys: Array,
    own_entries: Array,
) -> tuple[Array, Array]: ...
