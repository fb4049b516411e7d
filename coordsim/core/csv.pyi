from coordsim.core import Array

def scan(
    data: Array, delimiter: int, quote: int, letters: Array, ends: Array, records: Array
) -> tuple[int, int, int, int, bool]: ...
