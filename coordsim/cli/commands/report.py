"""`coordsim report`"""

import glob
import os
from argparse import BooleanOptionalAction, Namespace
from functools import partial
from typing import TYPE_CHECKING, Any

import coordsim
from coordsim.cli.flags import (
    CHECK_OPTIONS,
    DATA_FIELDS,
    ONLY_ROWS,
    add_check_flags,
    add_command,
    add_lag_flags,
    add_query_flags,
    add_shared_flags,
    given_options,
)
from coordsim.errors import CoordsimError, flag_of, warn
from coordsim.queries.options import QUERY_FIELDS

if TYPE_CHECKING:
    from coordsim.labels.calendar import Calendar

PAGE_OPTIONS = (*QUERY_FIELDS, "lag", "along", "by", "ordered", "title", *CHECK_OPTIONS)


def define(commands: Any) -> None:
    command = add_command(
        commands,
        "report",
        "write a page of what changed in samples, or rebuild a run's",
        "report names.parquet -o names.html",
        "report names.parquet 1950..2017 --normalize --where sex=F -o girls.html",
        "report results/",
    )
    command.add_argument(
        "data", help="a sample file, a history, data to sample on the way, or a run's folder"
    )
    command.add_argument("rows", nargs="*", help=ONLY_ROWS)
    command.add_argument("-o", "--out", help="the page to write; a run's default is in its folder")
    command.add_argument("--title", help="the page's heading")
    add_query_flags(command)
    add = command.add_argument
    add_lag_flags(add)
    add("--by", action="append", metavar="COLUMN", help="the groups to show; may repeat")
    add("--ordered", action=BooleanOptionalAction, help="whether rows follow each other")
    add_check_flags(add)
    add(
        "--no-normalize",
        action="store_false",
        dest="normalize",
        help="compare raw values, even of rows that differ much in size",
    )
    add_shared_flags(command)
    command.set_defaults(normalize=None)
    command.set_defaults(default_of=command.get_default)


def run(arguments: Namespace) -> None:
    from coordsim.history.manifest import is_history
    from coordsim.storage.places import Place
    from coordsim.storage.results_folder import RECORD
    from coordsim.storage.sample_file import is_sample_file

    place = Place.of(arguments.data, "the data")
    is_data = bool(given_options(arguments, DATA_FIELDS))
    if not is_data and not place.exists() and not glob.has_magic(str(place)):
        raise CoordsimError(f"{place} is not a results folder or a sample file: it does not exist")
    is_folder = place.is_folder() and not is_history(place)
    files = [place / n for n in place.names() if n.endswith(".parquet")] if is_folder else []
    holds_samples = is_data or (files and all(map(is_sample_file, files)))
    if is_folder and ((place / RECORD).exists() or not holds_samples):
        _report_run(arguments)
    else:
        _report_samples(arguments)


def _report_samples(arguments: Namespace) -> None:
    from coordsim.cli.output import note
    from coordsim.cli.shared import checked_question
    from coordsim.display.markup import check_page_target
    from coordsim.storage.places import Place

    if arguments.out is None:
        raise CoordsimError("name the page to write, as in -o page.html")
    if arguments.format != "table":
        raise CoordsimError("a page has no --format; for its numbers, use changes or pairwise")
    checked_question(arguments)
    check_page_target(arguments.out)
    name = os.path.basename(str(Place.of(arguments.data)).rstrip("/"))
    options: dict[str, Any] = {"title": f"What changed in {name}"}
    options |= given_options(arguments, (*PAGE_OPTIONS, "threads"))
    samples = _samples_of_page(arguments)
    samples.report(arguments.out, rows=arguments.rows or None, **options)
    note(f"wrote {arguments.out}")


def _samples_of_page(arguments: Namespace) -> "coordsim.Samples":
    from coordsim.cli.shared import listed_rows_of, open_samples
    from coordsim.history.contents import MissingFile

    try:
        return open_samples(arguments, partial(_rows_of_page, arguments))
    except MissingFile as error:
        if not arguments.rows:
            raise
        damage = str(error)
    samples = open_samples(arguments, listed_rows_of(arguments.rows))
    warn(f"the listed rows are judged without the others, since {damage}")
    return samples


def _rows_of_page(arguments: Namespace, calendar: "Calendar") -> list[int]:
    """Rows with an order are judged by those before them, whether these are listed or not."""
    from coordsim.queries.sides import find_each_row

    is_judged = arguments.ordered
    if is_judged is None:
        is_judged = calendar.running_along(arguments.along).is_ordered
    return find_each_row(calendar, None if is_judged else arguments.rows or None)


def _report_run(arguments: Namespace) -> None:
    from coordsim.cli.output import note, print_results
    from coordsim.display.experiment_page import render
    from coordsim.display.markup import check_page_target, write_page
    from coordsim.storage.results_folder import REPORT, Folder

    results = coordsim.load_results(arguments.data)
    given = [
        flag_of(name)
        for name in (*PAGE_OPTIONS, *DATA_FIELDS, "with_keys")
        if vars(arguments)[name] != arguments.default_of(name)
    ]
    if arguments.rows:
        given.insert(0, "rows")
    if given:
        raise CoordsimError(f"{arguments.data} is a finished run; leave out {', '.join(given)}")
    if arguments.out is None:
        Folder(arguments.data).write_report(render(results))
    else:
        write_page(check_page_target(arguments.out), render(results))
    print_results(results, arguments.format)
    note(f"plots are in {arguments.out or os.path.join(arguments.data, REPORT)}")
