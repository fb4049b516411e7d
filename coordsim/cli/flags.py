"""The flags that several commands share. Nothing heavy is imported here."""

import argparse
import re
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from coordsim.errors import flag_of
from coordsim.options import Declared
from coordsim.queries.options import QUERY_FIELDS, QueryOptions
from coordsim.reading.options import MAIN_FIELDS, READ_FIELDS, ReadOptions
from coordsim.sampling.options import SAMPLING_FIELDS, SamplingOptions
from coordsim.wording import capitalized

NAMES = "datasets/babynames.parquet --row year --key name --key sex --value n"
ON_NAMES = NAMES.replace(" ", " 2016 2017 ", 1)
FLIGHTS = "datasets/flights.parquet"
SIDES = "the rows to compare; A+B is a sum, A..B that of all from A to B, and mean(A..B) their mean"
ONLY_ROWS = "only these rows; A..B is all from A to B"
ALONG = "the row column that is the time; may repeat"

DATA_FIELDS = (*READ_FIELDS, *SAMPLING_FIELDS)
CHECK_OPTIONS = ("holidays", "mute", "ignore")


def examples(*lines: str) -> str:
    """Lines break only before a flag, so never between one and its value, or inside quotes."""
    wrapped = []
    for line in lines:
        first, *flags = re.split(r' (?=-[-a-z](?:[^"]*"[^"]*")*[^"]*$)', line)
        wrapped.append(f"  coordsim {first}")
        for flag in flags:
            if len(wrapped[-1]) + len(flag) < 77:
                wrapped[-1] += f" {flag}"
            else:
                wrapped[-1] += " \\"
                wrapped.append(f"      {flag}")
    return "\n".join(["examples:", *wrapped])


def add_command(commands: Any, name: str, summary: str, *lines: str) -> Any:
    return commands.add_parser(
        name,
        help=summary,
        description=f"{capitalized(summary)}.",
        epilog=examples(*lines),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a later flag shares it
    )


def add_machine_flags(command: Any, cluster: bool = True) -> None:
    command.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    if cluster:
        command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def add_format_flag(command: Any) -> None:
    command.add_argument("--format", choices=("table", "json", "csv"), default="table")


def add_declared(
    group: Any,
    kind: type[Declared],
    names: Iterable[str],
    has_defaults: bool = False,
    is_listed: bool = True,
) -> None:
    """Flags for some declared options. Unless `has_defaults`, one that is not given is None."""
    for name in names:
        declared = kind.declared()[name]
        takes, repeats, _ = declared.takes.partition("...")
        meaning = declared.meaning.replace("%", "%%")
        how: dict[str, Any] = {"metavar": takes, "type": declared.parse}
        if repeats:
            meaning += " (may repeat)"
            how["action"] = "append"
        if not takes:
            how = {"action": "store_false" if declared.default else "store_true"}
        group.add_argument(
            flag_of(name),
            dest=name,
            default=declared.default if has_defaults else None,
            help=meaning if is_listed else argparse.SUPPRESS,
            **how,
        )


def sum_up_flags(command: Any, summary: str, *kinds: type[Declared]) -> None:
    """Take these options' flags, but give one line of help for all."""
    group = command.add_argument_group("data", summary)
    for kind in kinds:
        add_declared(group, kind, kind.declared(), is_listed=False)


def add_reading_flags(command: Any, samples: bool = False) -> None:
    add_declared(command.add_argument_group("columns"), ReadOptions, MAIN_FIELDS)
    if samples:
        add_declared(command.add_argument_group("sampling"), SamplingOptions, SAMPLING_FIELDS)
    others = [name for name in READ_FIELDS if name not in MAIN_FIELDS]
    add_declared(command.add_argument_group("reading"), ReadOptions, others)


def add_source(command: Any) -> None:
    command.add_argument(
        "data", nargs="*", help="Parquet or CSV files, folders or globs; - for stdin"
    )
    add_sql_flag(command)
    add_reading_flags(command, samples=True)
    add_machine_flags(command)


def add_sql_flag(command: Any) -> None:
    command.add_argument("--sql", metavar="QUERY", help="read a DuckDB SELECT in place of files")


def add_existing_flag(command: Any) -> None:
    command.add_argument(
        "--existing",
        choices=("error", "replace", "add"),
        default="error",
        help="for a row that is there already: error (default), replace it, or add to it",
    )


def add_output_flags(command: Any) -> None:
    command.add_argument("-o", "--out", required=True, help="the sample file to write")
    command.add_argument("--compact", action="store_true", help="a smaller file, slower to write")


def add_query_command(commands: Any, name: str, summary: str, *lines: str) -> Any:
    command = add_command(commands, name, summary, *lines)
    command.add_argument("data", help="a sample file, a history, or data to sample on the way")
    return command


def add_query_flags(command: Any) -> None:
    group = command.add_argument_group("query")
    add_declared(group, QueryOptions, QUERY_FIELDS, has_defaults=True)


def add_shared_flags(command: Any) -> None:
    """The last flags of a command that asks samples, or data that it samples on the way."""
    summary = "Data takes the flags of `coordsim sample`, such as --row, --key and -k."
    sum_up_flags(command, summary, ReadOptions, SamplingOptions)
    command.add_argument("--with-keys", metavar="FILE", help="name keys that were not stored")
    add_machine_flags(command)
    add_format_flag(command)


def add_shortlist_flag(add: Any) -> None:
    meaning = "estimate only each row's N best candidates by shared keys, which is far quicker"
    add("--shortlist", type=int, metavar="N", help=meaning)


def add_lag_flags(add: Any) -> None:
    def lag(text: str) -> int | str:
        return int(text) if re.fullmatch("[-+]?[0-9]{1,99}", text) else text

    add("--lag", type=lag, default=1, help="3h, 7d, 1w, 12mo, 1y, or a number of rows (default: 1)")
    add("--along", action="append", metavar="COLUMN", help=ALONG)


def add_check_flags(add: Any) -> None:
    add(
        "--holidays",
        action="extend",
        type=lambda text: [item.strip() for item in text.split(",")],
        metavar="CODE",
        help="a code such as US, DE-BY or NYSE, or dates with commas between; may repeat",
    )
    add(
        "--mute",
        action="append",
        metavar="NAME",
        help="a signal, column or group that raises no alarm, such as total:up; may repeat",
    )
    add(
        "--ignore",
        action="append",
        metavar="ROWS",
        help="a row or range that says nothing of what is usual; may repeat",
    )


def given_options(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    given = {name: vars(arguments)[name] for name in names if vars(arguments)[name] is not None}
    # A list of one value would make a wide table, and one header is split at its commas.
    for name in ("value", "header"):
        if len(given.get(name, ())) == 1:
            (given[name],) = given[name]
    return given
