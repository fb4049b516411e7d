"""The command's arguments and help. Nothing heavy is imported here, so --help is instant."""

import argparse
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from coordsim.version import __version__

QUERIES = "range_sum, growth, decline, min_sum, max_sum, total"
NAMES = "babynames.parquet --row year --key name --key sex --value n"
# The options below that `coordsim.sample` takes under the same names.
READING = (
    *("row", "key", "value", "keep", "missing", "key_type"),
    *("encoding", "delimiter", "decimal", "skip_lines", "date_format"),
)
SAMPLING = ("k", "scheme", "threshold", "salt", "aggregated")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _build_parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse closes a list of rows at the first option, and leaves later rows over.
    if hasattr(arguments, "rows") and not any(re.match("-[^0-9]", word) for word in rest):
        arguments.rows = [*arguments.rows, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="coordsim",
        description="Keep small coordinated samples of big data, and estimate distances from them.",
        epilog=_examples(
            f"sample {NAMES} -o names.parquet",
            "distance names.parquet 2016 2017",
            "run experiments/babynames.toml -o results/",
            "COMMAND --help",
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"coordsim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (_sample, _distance, _pairwise, _merge, _info, _init, _plan, _run, _report):
        add(commands)
    return parser


def _examples(*lines: str) -> str:
    wrap = textwrap.TextWrapper(76, "  coordsim ", "      ", break_on_hyphens=False).wrap
    return "examples:\n" + "\n".join(" \\\n".join(wrap(line)) for line in lines)


def _command(commands: Any, name: str, summary: str, *examples: str) -> Any:
    return commands.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=_examples(*examples),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,  # an abbreviation would break when a later flag shares it
    )


def _sample(commands: Any) -> None:
    command = _command(
        commands,
        "sample",
        "sample each row of the data into one small file",
        f"sample {NAMES} -k 1024 -o names.parquet",
        "sample jan.csv feb.csv --key sku --value sales --keep brand -o sales.parquet",
    )
    command.add_argument("data", nargs="+", help="Parquet or CSV files, folders or globs")
    command.add_argument("-o", "--out", required=True, help="the sample file to write")
    _data_options(command)
    _machine(command)


def _distance(commands: Any) -> None:
    command = _command(
        commands,
        "distance",
        "estimate a distance, or another query, between rows",
        "distance names.parquet 2016 2017 -p 2 --format json",
        "distance names.parquet 2016 2017 --query growth --by sex",
        "distance names.parquet 1987 2017 --where sex=F --top 10",
        f"distance {NAMES.replace(' ', ' 2016 2017 ', 1)}",
    )
    command.add_argument("data", help="a sample file, or data to sample on the way")
    command.add_argument("rows", nargs="+", help="the rows to compare")
    group = _query_options(command, f"distance (default), {QUERIES}, jaccard or bray_curtis")
    _interval_options(group)
    group.add_argument("--by", action="append", metavar="COLUMN", help="group by; may repeat")
    group.add_argument("--top", type=int, metavar="N", help="list the N keys that add the most")
    _data_options(command)
    _machine(command)
    _format(command)


def _pairwise(commands: Any) -> None:
    command = _command(
        commands,
        "pairwise",
        "compare every two rows",
        "pairwise names.parquet --format csv > distances.csv",
        "pairwise names.parquet --query jaccard --nearest 3",
    )
    command.add_argument("data", help="a sample file, or data to sample on the way")
    command.add_argument("rows", nargs="*", help="only these rows")
    group = _query_options(
        command, "distance (default), range_sum, min_sum, max_sum, jaccard or bray_curtis"
    )
    _interval_options(group)
    group.add_argument("--nearest", type=int, metavar="N", help="only each row's N nearest rows")
    _data_options(command)
    _machine(command)
    _format(command)


def _merge(commands: Any) -> None:
    command = _command(
        commands,
        "merge",
        "join sample files, or make one smaller",
        "merge jan.parquet feb.parquet -o winter.parquet",
        "merge shard-*.parquet --disjoint -o whole.parquet",
        "merge names.parquet -k 256 -o small.parquet",
    )
    command.add_argument("files", nargs="+", help="sample files with one salt and scheme")
    command.add_argument("-o", "--out", required=True, help="the sample file to write")
    command.add_argument("--disjoint", action="store_true", help="parts of a row share no key")
    command.add_argument("-k", type=int, help="then downsample to this k")


def _info(commands: Any) -> None:
    command = _command(commands, "info", "describe a sample file", "info names.parquet")
    command.add_argument("file", help="a sample file")
    _format(command)


def _init(commands: Any) -> None:
    command = _command(
        commands,
        "init",
        "write an experiment config for your data, guessing its columns",
        "init sales.csv",
        "init flights.parquet --row month --key tailnum -o flights.toml",
    )
    command.add_argument("data", help="a Parquet or CSV file, folder or glob")
    command.add_argument("-o", "--out", default="experiment.toml", help="default: %(default)s")
    command.add_argument("--overwrite", action="store_true", help="replace an existing config")
    _reading_options(command)


def _plan(commands: Any) -> None:
    command = _command(
        commands,
        "plan",
        "find the smallest k that reaches a relative error",
        f"plan {NAMES.replace(' ', ' 2016 2017 ', 1)} --error 0.05",
    )
    command.add_argument("data", help="a Parquet or CSV file, folder or glob")
    command.add_argument("rows", nargs="+", help="the rows to compare")
    command.add_argument("--error", type=float, required=True, help="0.05 for a 5%% standard error")
    command.add_argument("--scheme", default="priority", help="default: %(default)s")
    _query_options(command, "range_sum (default), distance, growth, decline, min_sum or total")
    _reading_options(command)
    _machine(command, cluster=False)
    _format(command)


def _run(commands: Any) -> None:
    command = _command(
        commands,
        "run",
        "run a Monte Carlo experiment, or resume one",
        "run experiments/babynames.toml -o results/",
        "run big.toml -o big/ --scheduler tcp://127.0.0.1:8786",
    )
    command.add_argument("config", help="a TOML file")
    command.add_argument("-o", "--out", help="a folder for the tables and report.html")
    command.add_argument("--overwrite", action="store_true", help="replace the folder's results")
    _machine(command)
    _format(command)


def _report(commands: Any) -> None:
    command = _command(
        commands, "report", "print a finished run and rebuild its report.html", "report results/"
    )
    command.add_argument("folder", help="a results folder")
    _format(command)


def _reading_options(command: Any) -> None:
    add = command.add_argument_group("reading data").add_argument
    add("--row", metavar="COLUMN", help="tells rows apart; without it, each file is a row")
    add("--key", action="append", metavar="COLUMN", help="repeat it for a composite key")
    add("--value", action="append", metavar="COLUMN", help="repeat it if each is a row; else count")
    add("--keep", action="append", metavar="COLUMN", help="a key's attribute, for --where and --by")
    add("--missing", metavar="POLICY", help="error (default), or drop incomplete lines")
    add("--key-type", action="append", metavar="TYPE", help="such as text, or COLUMN=integer")
    add("--encoding", help="of a CSV, such as cp1252")
    add("--delimiter", metavar="MARK", help="of a CSV, such as ';' or tab")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--skip-lines", type=int, metavar="N", help="lines above a CSV's header")
    add("--date-format", metavar="PATTERN", help="such as %%d/%%m/%%Y")


def _data_options(command: Any) -> None:
    _reading_options(command)
    add = command.add_argument_group("sampling").add_argument
    add("-k", type=int, help="keys to keep in each row (default: 1024)")
    add("--scheme", help="priority (default), pps, ppswor or uniform")
    add("--threshold", type=float, metavar="T", help="for pps: a fixed threshold in place of k")
    add("--salt", type=int, help="chooses the seeds (default: 0)")
    add(
        "--aggregated", action="store_true", default=None, help="promise that no (row, key) repeats"
    )


def _query_options(command: Any, queries: str) -> Any:
    group = command.add_argument_group("query")
    add = group.add_argument
    add("--query", help=queries)
    add("-p", type=float, default=1.0, help="the exponent (default: 1)")
    add(
        "--estimator", default="lstar", help="lstar (default), alpha:A, truncated:A, ustar, optimal"
    )
    add("--where", action="append", metavar="CONDITION", help="such as sex=F or 'age>=18'")
    return group


def _interval_options(group: Any) -> None:
    group.add_argument("--confidence", type=float, default=0.95, help="default: %(default)s")
    group.add_argument("--calibrate", action="store_true", help="use the exact row totals")


def _machine(command: Any, cluster: bool = True) -> None:
    command.add_argument("--threads", type=int, metavar="N", help="default: all cores")
    if cluster:
        command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _format(command: Any) -> None:
    command.add_argument("--format", choices=("table", "json", "csv"), default="table")
