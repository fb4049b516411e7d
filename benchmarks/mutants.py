"""Makes small changes to the code, one at a time, and lists those that the quick tests let through.

Cosmic Ray makes the changes, in copies of the project. Its own runner would try all of them, which
would take days, so this takes a seeded sample. Each is tried on the tests that reach its line.
"""

import argparse
import ast
import difflib
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator
from coverage import CoverageData

ROOT = Path(__file__).parents[1]
PACKAGES = ["estimators", "queries", "sampling", "storage", "history"]
# Slips that a person makes. A shift in place of a plus would only flatter the tests.
SWAPS = {
    "ReplaceBinaryOperator": "Add_Sub Sub_Add Mul_Div Div_Mul Pow_Mul BitAnd_BitOr",
    "ReplaceComparisonOperator": "Eq_NotEq NotEq_Eq Lt_LtE LtE_Lt Gt_GtE GtE_Gt Lt_Gt Gt_Lt",
    "ReplaceUnaryOperator": "Delete_USub Delete_Invert Delete_Not",
}
OPERATORS = [
    *(f"{kind}_{swap}" for kind, swaps in SWAPS.items() for swap in swaps.split()),
    *("AddNot", "ReplaceTrueWithFalse", "ReplaceFalseWithTrue", "ReplaceAndWithOr"),
    *("ReplaceOrWithAnd", "NumberReplacer", "ZeroIterationForLoop"),
]
SECONDS = 900  # past which a mutant is taken to loop for ever
UNCHANGED = ["benchmarks", "datasets", "docs", "experiments", "pyproject.toml", "README.md"]


class Mutant(NamedTuple):
    package: str
    path: Path  # from the root
    operator: str
    occurrence: int
    line: int

    def code(self) -> str:
        operator = get_operator(f"core/{self.operator}")()
        return mutate_code((ROOT / self.path).read_text("utf-8"), operator, self.occurrence)

    def difference(self) -> str:
        before = (ROOT / self.path).read_text("utf-8").splitlines()
        _, _, *lines = difflib.unified_diff(before, self.code().splitlines(), n=0, lineterm="")
        return "\n".join([f"{self.path} {lines[0]}", *lines[1:]])

    def statement_lines(self) -> range:
        """Of the statement that it changes, without any block below that."""
        tree = ast.parse((ROOT / self.path).read_text("utf-8"))
        statements = [node for node in ast.walk(tree) if isinstance(node, ast.stmt)]
        starts = [statement.lineno for statement in statements]
        first = max(start for start in starts if start <= self.line)
        return range(first, min((start for start in starts if start > first), default=first + 99))


def mutants_of(package: str) -> list[Mutant]:
    operators = {name: get_operator(f"core/{name}")() for name in OPERATORS}
    mutants = []
    for path in sorted((ROOT / "coordsim" / package).rglob("*.py")):
        nodes = list(ast_nodes(get_ast(path.read_text("utf-8"))))
        for name, operator in operators.items():
            spans = [span for node in nodes for span in operator.mutation_positions(node)]
            for occurrence, ((line, _), _) in enumerate(spans):
                mutants.append(Mutant(package, path.relative_to(ROOT), name, occurrence, line))
    return mutants


@contextmanager
def project_copy() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary).resolve()
        for name in ("coordsim", "tests"):
            shutil.copytree(ROOT / name, folder / name)
        for name in UNCHANGED:
            (folder / name).symlink_to(ROOT / name)
        yield folder


def passes(folder: Path, arguments: list[str], seconds: float | None = None) -> bool:
    with subprocess.Popen(
        [sys.executable, "-m", "pytest", "-x", "-m", "not slow", *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            return process.wait(seconds) == 0
        except subprocess.TimeoutExpired:
            return False
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def tests_of_each(mutants: list[Mutant], jobs: int) -> list[list[str]]:
    """Runs the quick tests once, to see which of them reach each line."""
    with project_copy() as folder:
        options = f"-n {jobs} --dist loadfile --cov coordsim --cov-context test --cov-report="
        if not passes(folder, options.split()):
            sys.exit("the tests fail without any change")
        data = CoverageData(folder / ".coverage")
        data.read()
        return [tests_of(x, data.contexts_by_lineno(str(folder / x.path))) for x in mutants]


def tests_of(mutant: Mutant, by_line: dict[int, list[str]]) -> list[str]:
    """The test functions that reach it, with those of its own package first."""
    contexts = {each for line in mutant.statement_lines() for each in by_line.get(line, [])}
    if "" in contexts:  # it runs on import, as a constant's line does
        contexts = {each for of_line in by_line.values() for each in of_line} - {""}
        if not contexts:
            return ["tests"]
    names = {re.split(r"[\[|]", context)[0] for context in contexts}
    return sorted(names, key=lambda name: (f"/{mutant.package}/" not in name, name))


def survives(mutant: Mutant, tests: list[str]) -> bool:
    if not tests:
        return True
    with project_copy() as folder:
        (folder / mutant.path).write_text(mutant.code(), "utf-8")
        return passes(folder, tests, SECONDS)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("packages", nargs="*", default=PACKAGES, help=", ".join(PACKAGES))
    parser.add_argument("--count", type=int, default=20, help="of each package (default: 20)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given = parser.parse_args()
    sample = [
        mutant
        for package in given.packages
        for mutant in random.Random(given.seed).sample(mutants_of(package), given.count)
    ]
    tests = tests_of_each(sample, given.jobs)
    survivors: Counter[str] = Counter()
    with ThreadPoolExecutor(given.jobs) as pool:
        for mutant, has_survived in zip(sample, pool.map(survives, sample, tests), strict=True):
            if has_survived:
                survivors[mutant.package] += 1
                print(mutant.difference(), end="\n\n", flush=True)
    for package in given.packages:
        print(f"{package}: {given.count - survivors[package]} of {given.count} caught")


if __name__ == "__main__":
    main()
