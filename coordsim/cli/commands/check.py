"""`coordsim check`"""

import json
from argparse import Namespace
from typing import Any

import coordsim
from coordsim.cli.flags import (
    ALONG,
    CHECK_OPTIONS,
    DATA_FIELDS,
    add_check_flags,
    add_query_command,
    add_shared_flags,
    given_options,
)
from coordsim.errors import CoordsimError


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "check",
        "say whether a row is unusual, and why; exit with 1 if it is",
        "check history/ 2013-12-10 --format json",
        "check history/ 2013-12-10 --complete --holidays US --new-only",
        "check weeks.parquet --all",
    )
    add = command.add_argument
    add("rows", nargs="*", metavar="row", help="the latest by default; it may be absent")
    add("--max-score", type=float, default=5, metavar="S", help="default: %(default)s")
    add("--complete", action="store_true", help="make no allowance for data that stops early")
    add("--all", action="store_true", help="list the status of every row, and exit with 0")
    add("--new-only", action="store_true", help="exit with 1 only if an incident begins here")
    add_check_flags(add)
    add("--along", action="append", metavar="COLUMN", help=ALONG)
    add_shared_flags(command)


def run(arguments: Namespace) -> int:
    from coordsim.cli.output import print_frame
    from coordsim.cli.shared import listed_rows_of, open_samples
    from coordsim.history.manifest import is_history
    from coordsim.labels.indexing import as_words
    from coordsim.storage.places import Place

    is_of_one = arguments.rows or arguments.complete or arguments.new_only
    if len(arguments.rows) > 1 or (arguments.all and is_of_one):
        raise CoordsimError(
            "check takes one row or range; --all takes none, and no --complete or --new-only"
        )
    options = given_options(arguments, ("max_score", "along", *CHECK_OPTIONS))
    if arguments.all:
        table = open_samples(arguments, listed_rows_of([])).checks(**options)
        print_frame(table.assign(row=table["row"].map(as_words)), arguments.format)
        return 0
    options["complete"] = arguments.complete
    needs_all_rows = given_options(arguments, (*DATA_FIELDS, "with_keys"))
    if is_history(Place.of(arguments.data)) and not needs_all_rows:
        verdict = coordsim.History(arguments.data).check(*arguments.rows, **options)
    else:
        verdict = open_samples(arguments, listed_rows_of([])).check(*arguments.rows, **options)
    if arguments.format == "json":
        print(json.dumps(verdict.to_dict(), indent=2))
    elif arguments.format == "csv":
        print_frame(verdict.signals, "csv")
    else:
        _print_verdict(verdict)
    if arguments.new_only:
        return int(verdict.since == verdict.row)
    return int(verdict.status == "unusual")


def _print_verdict(verdict: "coordsim.Verdict") -> None:
    from coordsim.frames import table_text
    from coordsim.labels.indexing import as_words

    print(verdict)
    series = verdict.series[verdict.series["status"] == "unusual"]
    series = series.assign(**{name: series[name].map(as_words) for name in ("row", "since")})
    for title, frame in (
        ("Unusual series", series.drop(columns="status") if len(series) > 1 else series[:0]),
        ("Signals, each of which is unusual below low or above high", verdict.signals[:8]),
        ("Groups, by their share of the value", verdict.groups[:5]),
        ("Keys that moved, against the mean of earlier rows like this", verdict.movers[:5]),
    ):
        if verdict.status == "unusual" and len(frame):
            print(f"\n{title}:\n{table_text(frame, digits=3)}")
