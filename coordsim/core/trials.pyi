from coordsim.core import Array

class Draw:
    def __init__(
        self,
        seeder: tuple[bool, Array, Array, Array, Array],
        sampling: tuple[int, Array, Array, Array],
    ) -> None: ...
    def fill(
        self, first_salt: int, trials: int, keys: Array, table: Array, room: int
    ) -> tuple[Array, Array]: ...
