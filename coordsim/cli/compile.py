"""`coordsim compile`: fills the kernel cache ahead of time, by running small jobs compiled."""

import itertools
import tempfile
import warnings
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import coordsim
from coordsim.cli.common_arguments import add_command
from coordsim.errors import CoordsimError, CoordsimWarning

ESTIMATORS = ("lstar", "alpha:1.5", "truncated:1.5", "ustar", "optimal")


def add_compile(commands: Any) -> None:
    add_command(
        commands,
        "compile",
        "compile the kernels now, as for a container image, so that no large job waits for it",
        "compile  # such as in a Dockerfile, after installing",
    )


def compile_kernels(arguments: Namespace) -> None:
    from coordsim.cli.output import note
    from coordsim.jit import forced
    from coordsim.jit.compiler import cache_folder
    from coordsim.parallel import progress_bar
    from coordsim.sampling.selection import tighten

    folder = cache_folder(tighten)
    if folder is None:
        raise CoordsimError("the kernel cache cannot be written; point NUMBA_CACHE_DIR at a folder")
    jobs: list[Callable[[], None]] = [_sample_tables, _ask_questions, _run_trials]
    with forced("compiled"), warnings.catch_warnings():
        warnings.simplefilter("ignore", CoordsimWarning)
        with progress_bar("compiling", len(jobs), "jobs") as bar:
            for job in jobs:
                job()
                bar.update()
    note(f"compiled the kernels for this processor, into {Path(folder).parent}")


def _lines() -> Any:
    import pandas as pd

    lines = pd.DataFrame(itertools.product(range(3), range(600)), columns=["row", "key"])
    return lines.assign(
        value=1 + lines.index % 7, group=lines["key"] % 2, text="key " + lines["key"].astype(str)
    )


def _sample_tables() -> None:
    """Kernels are compiled anew for each type of array, so this reads each kind of column."""
    import pyarrow as pa

    lines = _lines()
    for kind, key, aggregated in itertools.product(
        ("int64", "int32", "str", "category"), ("key", "text"), (False, True)
    ):
        options: dict[str, Any] = {"row": "row", "key": key, "value": "value", "k": 8}
        table = lines.astype({"row": kind})
        samples = coordsim.sample(table, **options, keep="group", aggregated=aggregated)
    views = pa.array(lines["text"].tolist(), pa.string_view())
    coordsim.sample(pa.table({"row": lines["row"], "key": views}), row="row", key="key")
    zeros = pa.repeat(0, 1_500_000)  # too many lines of one key to sum in one call
    coordsim.sample(pa.table({"row": zeros, "key": zeros}), row="row", key="key")
    with tempfile.TemporaryDirectory() as folder:
        lines.to_csv(f"{folder}/lines.csv", index=False)
        coordsim.sample(f"{folder}/lines.csv", **options, scheme="pps", power=0.5).downsample(4)
        samples.save(f"{folder}/samples.parquet")
        coordsim.merge([f"{folder}/samples.parquet"]).downsample(4)


def _ask_questions() -> None:
    for scheme, power in itertools.product(("priority", "ppswor"), (1, 0.5)):
        options: dict[str, Any] = {"row": "row", "key": "key", "value": "value", "keep": "group"}
        samples = coordsim.sample(_lines(), **options, k=8, scheme=scheme, power=power)
        for estimator, p, calibrate in itertools.product(ESTIMATORS, (1, 2), (False, True)):
            options = {"estimator": estimator, "p": p, "calibrate": calibrate}
            with suppress(CoordsimError):  # not every estimator serves every case
                samples.distance(0, 1, **options)
                samples.pairwise(**options)
                samples.growth(0, 1, **options)
                samples.range_sum([0, 1, 2], **options)
        for calibrate in (False, True):
            with suppress(CoordsimError):
                samples.distance([0, 1], 2, normalize=True, calibrate=calibrate)
        samples.jensen_shannon(0, 1)
        samples.cosine(0, 1)
        samples.nearest(0)
        samples.changes()
        samples.shared_keys(0, 1)
        samples.jaccard(0, 1, by="group")
        samples.pairwise(query="bray_curtis", where="group=1", condensed=True)


def _run_trials() -> None:
    for seeds in ("hash", "ideal"):
        config = {
            "data": {"generate": {"keys": 50}},
            "sampling": {"scheme": ["pps", "priority"], "k": 8},
            "estimate": {"estimator": list(ESTIMATORS), "p": [1, 2]},
            "run": {"trials": 4, "seeds": seeds},
        }
        coordsim.run(config)
