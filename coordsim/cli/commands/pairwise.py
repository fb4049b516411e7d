"""`coordsim pairwise`"""

from argparse import Namespace
from typing import Any

from coordsim.cli.flags import (
    ONLY_ROWS,
    add_query_command,
    add_query_flags,
    add_shared_flags,
    add_shortlist_flag,
    given_options,
)


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "pairwise",
        "compare every two rows",
        "pairwise names.parquet 2013..2017 --square",
        "pairwise names.parquet --query jaccard --nearest 3 --format csv",
    )
    command.add_argument("rows", nargs="*", help=ONLY_ROWS)
    add_query_flags(command)
    add = command.add_argument
    add("--nearest", type=int, metavar="N", help="only each row's N nearest rows")
    add_shortlist_flag(add)
    add("--square", action="store_true", help="the values alone, as a matrix")
    add_shared_flags(command)


def run(arguments: Namespace) -> None:
    from coordsim.advice.hints import shares_hint
    from coordsim.cli.output import note, print_frame
    from coordsim.cli.shared import checked_question, listed_rows_of, open_samples, pair_options
    from coordsim.queries.sides import find_each_row

    question = checked_question(arguments)
    options = pair_options(arguments, arguments.rows)
    options |= given_options(arguments, ("nearest", "shortlist", "square"))
    samples = open_samples(arguments, listed_rows_of(arguments.rows))
    pairs = samples.pairwise(**options)
    if arguments.format == "table":
        rows = find_each_row(samples._sketch.calendar, options["rows"])
        if hint := shares_hint(samples._sketch, question, rows):
            note(hint)
    if arguments.square:
        pairs = (
            pairs.rename(columns=str)
            .rename_axis(index="row", columns=None)
            .reset_index(allow_duplicates=True)
        )
    print_frame(pairs, arguments.format)
