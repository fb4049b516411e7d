"""`coordsim changes`"""

from argparse import Namespace
from typing import Any

from coordsim.cli.flags import (
    ONLY_ROWS,
    add_lag_flags,
    add_query_command,
    add_query_flags,
    add_shared_flags,
    given_options,
)


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "changes",
        "compare each row with an earlier one",
        "changes names.parquet 2000..2017 --normalize",
        "changes names.parquet --lag 10 --query growth",
        "changes history/ --lag 7d --window 4",
    )
    command.add_argument("rows", nargs="*", help=ONLY_ROWS)
    add_query_flags(command)
    add = command.add_argument
    add_lag_flags(add)
    add(
        "--window", type=int, default=1, metavar="N", help="against the mean of N rows, a lag apart"
    )
    add("--baseline", metavar="ROWS", help="against the mean of these rows")
    add_shared_flags(command)


def run(arguments: Namespace) -> None:
    from coordsim.cli.output import print_frame
    from coordsim.cli.shared import checked_question, open_samples, pair_options
    from coordsim.queries.earlier import rows_to_read

    checked_question(arguments)
    options = pair_options(arguments, arguments.rows)
    options |= given_options(arguments, ("window", "baseline", "along"))
    asked = options["rows"], arguments.lag, arguments.window, arguments.baseline
    samples = open_samples(
        arguments, lambda rows: rows_to_read(rows.running_along(arguments.along), *asked)
    )
    print_frame(samples.changes(arguments.lag, **options), arguments.format)
