"""Names of columns, as users give them."""

from collections.abc import Collection, Sequence

from coordsim.errors import CoordsimError, unknown
from coordsim.layout import SEED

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
    firsts: dict[str, int] = {}
    for position, name in enumerate(present):
        firsts.setdefault(name, position)
    if not wanted:
        return firsts
    if len(firsts) == len(present) and firsts.keys() >= set(wanted):  # there may be very many
        return {name: firsts[name] for name in wanted}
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


def sample_note(
    place: str, names: Collection[str], metadata: Collection[bytes] | None = None
) -> dict[str, str]:
    """A warning, if these columns or this metadata are those of a sample."""
    if SEED not in names and b"coordsim" not in (metadata or ()):
        return {}
    note = (
        f"{place} holds a sample, not data, so answers will leave out the keys that it dropped, "
        "even where they are called exact. Open a sample file with coordsim.load; then select "
        "takes some rows, rollup sums rows, downsample makes it smaller, and merge joins several"
    )
    return {"sample": note}
