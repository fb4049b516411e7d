"""Each command's function, by its name."""

from argparse import Namespace
from collections.abc import Callable

from coordsim.cli.data_commands import add, drop, info, init, merge, sample
from coordsim.cli.query_commands import changes, check, distance, nearest, pairwise, plan
from coordsim.cli.report_commands import report, run

COMMANDS: dict[str, Callable[[Namespace], int | None]] = {
    command.__name__: command
    for command in (
        sample,
        add,
        drop,
        check,
        distance,
        pairwise,
        nearest,
        changes,
        merge,
        info,
        init,
        plan,
        run,
        report,
    )
} | {"compile": lambda _: None}
