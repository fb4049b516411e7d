"""The entry point. Results go to stdout and notes to stderr; bad input exits with 2."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from coordsim.cli.arguments import build_parser
from coordsim.errors import CoordsimError, CoordsimWarning


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CoordsimWarning)
            warnings.showwarning = _show_warning
            from coordsim.cli.commands import COMMANDS

            COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
    except CoordsimError as error:
        print(f"coordsim: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = arguments.command == "run" and arguments.out
        hint = "; run it again, without --overwrite, to resume" if resumes else ""
        print(f"coordsim: interrupted{hint}", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as with `| head`; the second write would come at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"coordsim: note: {message}", file=sys.stderr)
