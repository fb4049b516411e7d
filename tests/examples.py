"""Runs the examples of a page. `python tests/examples.py PAGE...` rewrites what they print.

A page's `python` and `sh` blocks run in order, in one folder that has `datasets` and `experiments`.
A `text` block straight after one is what it prints. A comment that starts `<!-- not run` on the
line above a block leaves it out. Blocks written as doctests are run by the tests of their topic.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(
    r"(?P<source>(?P<skip><!-- not run.*\n)?```(?P<language>python|sh)\n(?!>>>)"
    r"(?P<code>(?s:.*?))```\n)(?:\n```text\n(?P<shown>(?s:.*?))```\n)?"
)


def with_fresh_output(text: str, folder: Path, languages: tuple[str, ...]) -> str:
    """The page, with what each example prints now below it."""
    for name in ("datasets", "experiments"):
        (folder / name).symlink_to(ROOT / name)
    command = folder / ".bin" / "coordsim"
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m coordsim "$@"\n')
    command.chmod(0o755)
    path = f"{command.parent}{os.pathsep}{os.environ['PATH']}"
    names: dict[str, Any] = {}

    def run(example: re.Match[str]) -> str:
        if example["skip"] or example["language"] not in languages:
            return example[0]
        if example["language"] == "python":
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(example["code"], names)
            printed = stream.getvalue()
        else:
            done = subprocess.run(
                ["sh", "-ec", example["code"]],
                env=os.environ | {"PATH": path, "PYTHONUTF8": "1"},
                capture_output=True,
                encoding="utf-8",
            )
            assert done.returncode == 0, (example["code"], done.stdout, done.stderr)
            printed = done.stdout
        printed = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
        return example["source"] + f"\n```text\n{printed}```\n" * bool(printed)

    with contextlib.chdir(folder):
        return EXAMPLE.sub(run, text)


def languages_of(page: Path) -> tuple[str, ...]:
    """Commands run where a reader is meant to paste them. Elsewhere they name made-up files."""
    pasted = ("README", "tutorial", "nightly", "clustering", "bins", "own-estimator")
    return ("python", "sh") if page.stem in pasted else ("python",)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        with tempfile.TemporaryDirectory() as folder:
            fresh = with_fresh_output(page.read_text("utf-8"), Path(folder), languages_of(page))
        page.write_text(fresh, "utf-8")
