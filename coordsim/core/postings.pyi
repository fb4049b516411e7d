from coordsim.core import Array

def shared_sums(
    multiplies: bool,
    row_count: int,
    starts: Array,
    rows: Array,
    values: Array,
    stand_ins: Array,
    own_keys: Array,
    own_values: Array,
    own_stand_ins: Array,
) -> Array: ...
