"""`coordsim distance`"""

import math
import os
import sys
from argparse import Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

from coordsim.cli.flags import (
    ON_NAMES,
    SIDES,
    add_query_command,
    add_query_flags,
    add_shared_flags,
    given_options,
)
from coordsim.errors import CoordsimError, check_integer, flag_of, printable
from coordsim.wording import capitalized

if TYPE_CHECKING:
    from coordsim.queries.query import Question


def define(commands: Any) -> None:
    command = add_query_command(
        commands,
        "distance",
        "estimate a distance, or another query, between rows",
        f"distance {ON_NAMES}",
        "distance names.parquet 2016 2017 -p 2 --format json",
        "distance names.parquet 2008..2012 2013..2017 --normalize",
        "distance names.parquet 2016 2017 --query growth --by sex",
        "distance names.parquet 1987 2017 --where sex=F --movers 10",
    )
    command.add_argument("rows", nargs="+", help=SIDES)
    add_query_flags(command)
    add = command.add_argument
    add("--by", action="append", metavar="COLUMN", help="group by; may repeat")
    add("--movers", type=int, metavar="N", help="list the N keys with the largest proved change")
    add("--top", type=int, metavar="N", help="list the N keys that add the most to the estimate")
    add_shared_flags(command)


def run(arguments: Namespace) -> None:
    from coordsim.advice.hints import calibration_hint, shares_hint
    from coordsim.cli.output import note, print_frame, print_record
    from coordsim.cli.shared import checked_question, named_rows
    from coordsim.queries.sides import find_comparison
    from coordsim.queries.single import ask

    question = checked_question(arguments)
    rows = arguments.rows
    query = question.query
    if len(rows) == 1 and query.sides != 1 and os.path.isfile(rows[0]):
        raise CoordsimError(
            f"{rows[0]} is a file, not a row; make one sample file of both with `coordsim sample` "
            "or `coordsim merge`, and then name its rows"
        )
    query.check_sides(len(rows))
    if arguments.top is not None or arguments.movers is not None:
        return _list_keys(arguments, question)
    sketch = named_rows(arguments)._sketch
    sides = find_comparison(sketch.calendar, rows)
    answer = partial(ask, sketch, question, sides, arguments.where)
    if arguments.format == "table" and sys.stdout.isatty():
        where = " & ".join(arguments.where or ())
        title = query.title_of(question.p, rows, question.normalize, where)
        print(printable(f"{capitalized(title)}, with {100 * question.confidence:g}% intervals"))
    if not arguments.by:
        stated = ("p", "estimator", "confidence", "calibrate")
        context = {"query": query.name, "rows": rows} | given_options(arguments, stated)
        context |= question.changed_options()
        estimate = answer(None)
        print_record(estimate._asdict(), context, arguments.format)
        if arguments.format == "table" and not arguments.where:
            are_rows = len(sides.rows) == len(sides.sides)
            hint = shares_hint(sketch, question, sides.rows) if are_rows else ""
            if hint := hint or calibration_hint(sketch, question, sides, estimate):
                sys.stdout.flush()
                note(hint)
        return None
    groups: Any = answer(arguments.by)
    print_frame(groups, arguments.format)
    if arguments.format == "table":
        share = groups.attrs["share_listed"]
        held = "all" if share == 1 else f"about {math.floor(100 * share)}%"
        print(f"These groups hold {held} of the total; any with no sampled key is left out.")
    return None


def _list_keys(arguments: Namespace, question: "Question") -> None:
    from coordsim.cli.output import print_frame
    from coordsim.cli.shared import named_rows

    flag = "--top" if arguments.movers is None else "--movers"
    count = check_integer(flag, vars(arguments)[flag[2:]], 1, sys.maxsize)
    if arguments.by or arguments.calibrate:
        raise CoordsimError(f"{flag} lists single keys, so it takes neither --by nor --calibrate")
    if not question.has_theory:
        flags = ", ".join(map(flag_of, question.changed_options().keys() - {"normalize"}))
        raise CoordsimError(f"{flag} lists single keys, so it takes no {flags}")
    options = given_options(arguments, ("where", "normalize"))
    if arguments.movers is not None:
        if arguments.top is not None or arguments.query != "distance" or arguments.p != 1:
            raise CoordsimError("--movers estimates nothing, so it takes no --top, --query or -p")
        a, b = arguments.rows
        return print_frame(named_rows(arguments).movers(a, b, count, **options), arguments.format)
    options |= given_options(arguments, ("p", "estimator")) | {
        "stand_ins": arguments.format == "table"
    }
    query = question.query.listed_as or question.query.name
    keys = named_rows(arguments).contributions(arguments.rows, query=query, **options).head(count)
    stand_ins = keys.pop("stand_in") if options["stand_ins"] else None
    if stand_ins is None or not stand_ins.any():
        return print_frame(keys, arguments.format)
    print_frame(keys.assign(**{" ": stand_ins.map({True: "*", False: ""})}), arguments.format)
    print("* Stands in for keys that were not sampled. For its own change, see --movers.")
    return None
