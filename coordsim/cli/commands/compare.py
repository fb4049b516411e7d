"""`coordsim compare`"""

import json
from argparse import Namespace
from typing import Any

from coordsim.cli.flags import (
    SIDES,
    add_declared,
    add_query_command,
    add_shared_flags,
    given_options,
)
from coordsim.errors import CoordsimError
from coordsim.queries.options import QueryOptions

ASKED = ("normalize", "confidence")


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "compare",
        "say what changed between two rows, and why",
        "compare names.parquet 2016 2017",
        "compare names.parquet 1980..1989 2000..2009 --normalize -o decades.html",
    )
    add = command.add_argument
    add("rows", nargs="+", help=SIDES)
    add("--by", action="append", metavar="COLUMN", help="the groups to show; may repeat")
    add("-o", "--out", help="also write a page, with a waterfall")
    add_declared(command, QueryOptions, ASKED)
    add_shared_flags(command)


def run(arguments: Namespace) -> None:
    from coordsim.cli.output import note, print_frame
    from coordsim.cli.shared import named_rows
    from coordsim.display.markup import check_page_target
    from coordsim.frames import records

    if len(arguments.rows) != 2:
        raise CoordsimError(f"compare takes two rows, not {len(arguments.rows)}; A+B is their sum")
    if arguments.out is not None:
        check_page_target(arguments.out)
    options = given_options(arguments, ("by", *ASKED))
    change = named_rows(arguments).compare(*arguments.rows, **options)
    if arguments.format == "json":
        tables = {name: getattr(change, name) for name in ("summary", "groups", "movers")}
        print(json.dumps({name: list(records(table)) for name, table in tables.items()}, indent=2))
    elif arguments.format == "csv":
        print_frame(change.summary, "csv")
    else:
        print(change, flush=True)
    if arguments.out is not None:
        change.report(arguments.out)
        note(f"wrote {arguments.out}")
