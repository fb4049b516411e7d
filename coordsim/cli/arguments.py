"""The command's arguments and help. Nothing heavy is imported here, so --help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from coordsim.cli.common_arguments import (
    NAMES,
    add_command,
    add_format_flag,
    add_machine_flags,
    examples,
)
from coordsim.cli.data_arguments import (
    add_add,
    add_drop,
    add_info,
    add_init,
    add_merge,
    add_sample,
)
from coordsim.cli.query_arguments import (
    add_changes,
    add_check,
    add_distance,
    add_nearest,
    add_pairwise,
    add_plan,
)
from coordsim.cli.report_arguments import add_report
from coordsim.version import __version__


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _build_parser()
    arguments, rest = parser.parse_known_args(argv)
    # argparse closes a list of rows at the first option, and leaves later rows over.
    if hasattr(arguments, "rows") and not any(re.match("-[^0-9]", word) for word in rest):
        arguments.rows = [*arguments.rows, *rest]
    elif arguments.command == "add" and not any(re.match("-.", word) for word in rest):
        arguments.data = [*arguments.data, *rest]
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments


def _build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="coordsim",
        description="Keep small coordinated samples of big data, and estimate distances from them.",
        epilog=examples(
            f"sample {NAMES} -o names.parquet",
            "distance names.parquet 2016 2017",
            "report names.parquet -o names.html",
            "run experiments/demo.toml -o results/",
            "sample --help",
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"coordsim {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for add in (
        add_sample,
        add_add,
        add_drop,
        add_check,
        add_distance,
        add_pairwise,
        add_nearest,
        add_changes,
        add_merge,
        add_info,
        add_init,
        add_plan,
        _run,
        add_report,
    ):
        add(commands)
    # Scripts that were written for release 0.2.0 call this. With no help, it is not listed.
    commands.add_parser(
        "compile", description="Does nothing: installing has compiled all there is."
    )
    return parser


def _run(commands: Any) -> None:
    command = add_command(
        commands,
        "run",
        "run a Monte Carlo experiment, or resume or extend one",
        "run experiments/demo.toml -o results/",
        "run experiments/demo.toml --threads 1 --format csv",
    )
    command.add_argument("config", help="a TOML file")
    command.add_argument("--allow-network", action="store_true", help="let the config read URLs")
    command.add_argument("-o", "--out", help="a folder for the tables and report.html")
    command.add_argument("--overwrite", action="store_true", help="replace the folder's results")
    command.add_argument("--extend", action="store_true", help="add trials or cells to its results")
    command.add_argument(
        "--precision", type=float, help="0.02 stops a cell once its error is known to 2%% of itself"
    )
    add_machine_flags(command)
    add_format_flag(command)
