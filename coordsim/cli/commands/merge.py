"""`coordsim merge`"""

from argparse import Namespace
from typing import Any

import coordsim
from coordsim.cli.flags import (
    add_command,
    add_existing_flag,
    add_output_flags,
)


def define(commands: Any) -> None:
    command = add_command(
        commands,
        "merge",
        "join samples, or make them fewer or smaller",
        "merge early.parquet late.parquet -o year.parquet",
        "merge names.parquet -k 256 -o small.parquet",
        "merge weeks.parquet --select 2013-07.. -o recent.parquet",
    )
    command.add_argument("files", nargs="+", help="sample files, folders, globs or histories")
    add_output_flags(command)
    command.add_argument("--disjoint", action="store_true", help="parts of a row share no key")
    add_existing_flag(command)
    add = command.add_argument
    add("--select", action="append", metavar="ROWS", help="then keep only these rows; may repeat")
    add("--every", metavar="PERIOD", help="then sum the rows by day, week, month or year")
    add("--week-start", metavar="DAY", help="for --every week; by default as when sampling")
    add("--over", action="append", metavar="COLUMN", help="then sum this row column away")
    add("-k", type=int, help="then downsample to this k")
    add("--no-keys", action="store_true", help="store each key's seed in its place")


def run(arguments: Namespace) -> None:
    from coordsim.api import sample_files
    from coordsim.cli.shared import save
    from coordsim.storage.sample_file import check_sample_target

    files = [file for path in arguments.files for file in sample_files(path)]
    check_sample_target(arguments.out, files)
    merged = coordsim.merge(files, disjoint=arguments.disjoint, existing=arguments.existing)
    if arguments.select:
        merged = merged.select(arguments.select)
    if arguments.every or arguments.over or arguments.week_start:
        merged = merged.rollup(
            arguments.every, over=arguments.over, week_start=arguments.week_start
        )
    if arguments.no_keys:
        merged = merged.without_keys()
    save(merged if arguments.k is None else merged.downsample(arguments.k), arguments)
