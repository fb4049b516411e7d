"""Names of columns, as users give them."""

from collections.abc import Sequence

from coordsim.errors import CoordsimError, unknown

INDEX = "index"  # the name of a first column, or of a frame's index, that has none
TOTAL_WORDS = ("total", "totals", "grand total")


def index_name(names: Sequence[str]) -> str:
    taken = set(map(fold, names))
    return INDEX if INDEX not in taken else f"unnamed {INDEX}"


def fold(name: str) -> str:
    """A column name without what people vary: case, and spaces or underscores."""
    return " ".join(name.replace("_", " ").casefold().split())


def find_columns(
    wanted: Sequence[str], present: Sequence[str], place: str, hint: str = ""
) -> dict[str, int]:
    """The position of each wanted name. An exact match beats one in other case or spacing.

    With none wanted, the position of the first column of each name.
    """
    if not wanted:
        firsts: dict[str, int] = {}
        for position, name in enumerate(present):
            firsts.setdefault(name, position)
        return firsts
    alike: dict[str, list[int]] = {}
    for position, name in enumerate(present):
        alike.setdefault(fold(name), []).append(position)
    owners: dict[int, str] = {}
    for name in wanted:
        near = alike.get(fold(name), [])
        matches = [position for position in near if present[position] == name] or near
        if not matches:
            raise CoordsimError(f"{unknown('column', name, present, place)}{hint}")
        if len(matches) > 1:
            numbers = " and ".join(str(position + 1) for position in matches)
            raise CoordsimError(f"{place}: columns {numbers} are each named {name!r}; rename one")
        if owners.setdefault(matches[0], name) != name:
            raise CoordsimError(
                f"{place}: {owners[matches[0]]!r} and {name!r} are the same column; "
                "a column has one role"
            )
    return {name: position for position, name in owners.items()}
