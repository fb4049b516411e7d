"""`coordsim nearest`"""

from argparse import Namespace
from typing import TYPE_CHECKING, Any

import coordsim
from coordsim.cli.flags import (
    add_query_command,
    add_query_flags,
    add_shared_flags,
    add_shortlist_flag,
)
from coordsim.errors import CoordsimError, quietly

if TYPE_CHECKING:
    from coordsim.labels.calendar import Calendar


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "nearest",
        "list the rows that are most like one row, or like each row of a second file",
        "nearest names.parquet 1987 -n 3 --query cosine",
        "nearest early.parquet late.parquet -n 1 --query jaccard --shortlist 3",
    )
    add = command.add_argument
    add("rows", nargs="+", help="the row, side or sample file, and then any rows to choose among")
    add("-n", type=int, default=5, help="how many to list (default: %(default)s)")
    add_shortlist_flag(add)
    add_query_flags(command)
    add_shared_flags(command)


def run(arguments: Namespace) -> None:
    from coordsim.cli.output import print_frame
    from coordsim.cli.shared import (
        checked_question,
        listed_rows_of,
        named,
        open_samples,
        pair_options,
    )

    checked_question(arguments)
    row, *others = arguments.rows
    options = pair_options(arguments, others) | {"shortlist": arguments.shortlist}
    samples = open_samples(
        arguments, lambda rows: listed_rows_of(others, None if _is_file(row, rows) else row)(rows)
    )
    if _is_file(row, samples._sketch.calendar):
        row = named(coordsim.load(row), arguments)
    print_frame(samples.nearest(row, arguments.n, **options), arguments.format)


def _is_file(name: str, rows: "Calendar") -> bool:
    """A row of that name comes first, since rows may be named after files or URLs."""
    from coordsim.queries.sides import find_side
    from coordsim.storage.places import Place

    try:
        with quietly():
            find_side(rows, name)
    except CoordsimError:
        return name.endswith(".parquet") or Place.of(name).exists()
    return False
