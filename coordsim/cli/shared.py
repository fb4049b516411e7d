"""What several commands do: open or draw their samples, and check their question."""

from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import coordsim
from coordsim.api import load_rows, sample_with
from coordsim.cli.flags import DATA_FIELDS, given_options
from coordsim.cli.output import note
from coordsim.errors import CoordsimError, flag_of
from coordsim.history.manifest import is_history
from coordsim.queries.options import QUERY_FIELDS
from coordsim.queries.query import Question
from coordsim.queries.registry import make_question
from coordsim.queries.sides import find_comparison, find_each_row, find_side
from coordsim.reading.adapters.paths import is_pipe
from coordsim.reading.adapters.sql.adapter import Sql
from coordsim.reading.options import ReadOptions
from coordsim.reading.some_rows import RowChoice
from coordsim.sampling.options import SamplingOptions
from coordsim.storage.places import Place
from coordsim.storage.sample_file import NotASampleFile, is_sample_file

CONNECT_SECONDS = 10


def source_of(arguments: Namespace) -> Any:
    if bool(arguments.data) == (arguments.sql is not None):
        raise CoordsimError("name the data's files, or give a query with --sql, but not both")
    return arguments.data or Sql(arguments.sql)


def open_samples(arguments: Namespace, rows: RowChoice, skims: bool = False) -> coordsim.Samples:
    """Stored samples, or samples of the data. Of a history, only `rows` are read.

    With `skims`, the data's other rows may be left empty.
    """
    return named(_opened(arguments, rows, skims), arguments)


def named(samples: coordsim.Samples, arguments: Namespace) -> coordsim.Samples:
    return samples if arguments.with_keys is None else samples.with_keys(arguments.with_keys)


def _opened(arguments: Namespace, rows: RowChoice, skims: bool) -> coordsim.Samples:
    given = given_options(arguments, DATA_FIELDS)
    data = arguments.data
    if given and not is_pipe(data) and (is_sample_file(data) or is_history(Place.of(data))):
        flags = ", ".join(map(flag_of, given))
        kind = "a sample file" if is_sample_file(data) else "a history"
        raise CoordsimError(f"{data} is already {kind}; leave out {flags}")
    if given:
        return sampled(data, arguments, rows if skims else None)
    try:
        return load_rows(data, rows)
    except NotASampleFile as error:
        raise CoordsimError(f"{error}. If it is data, name its --row, --key and --value") from None


def named_rows(arguments: Namespace) -> coordsim.Samples:
    """Samples that have at least the sides which the arguments name."""
    return open_samples(
        arguments, lambda rows: find_comparison(rows, arguments.rows).rows, skims=True
    )


def sampled(data: Any, arguments: Namespace, rows: RowChoice | None = None) -> coordsim.Samples:
    given = given_options(arguments, DATA_FIELDS)
    sampling = SamplingOptions.among(given)
    options = ReadOptions.among(given)
    with dask_client(arguments.scheduler) as client:
        return sample_with(data, options, sampling, arguments.threads, client, rows)


@contextmanager
def dask_client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        raise CoordsimError("--scheduler needs Dask; install the extra coordsim[dask]") from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise CoordsimError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield client
        except (CancelledError, KilledWorker, CommClosedError) as error:
            raise CoordsimError(
                f"the cluster at {address} failed: {type(error).__name__}. "
                "A run with an output folder resumes when it is started again"
            ) from None


def save(samples: coordsim.Samples, arguments: Namespace) -> None:
    samples.save(arguments.out, compact=arguments.compact)
    rows = samples.rows
    kept = len(samples._sketch.values)
    keys = samples._sketch.counts.sum()
    note(f"wrote {arguments.out}: {len(rows):,} rows, {kept:,} of {keys:,} entries kept")


def listed_rows_of(listed: list[str], *sides: str | None) -> RowChoice:
    """The rows that are listed, or all if none are, and those of some sides."""
    return lambda rows: [
        *find_each_row(rows, listed or None),
        *(row for side in sides if side for row in find_side(rows, side).rows),
    ]


def checked_question(arguments: Namespace) -> Question:
    """Before the data is read, which may take long."""
    question = make_question(**given_options(arguments, QUERY_FIELDS))
    if question.query.name == "jaccard":
        note("jaccard is weighted: sum(min) / sum(max). For presence alone, add --binary")
    return question


def pair_options(arguments: Namespace, rows: list[str]) -> dict[str, Any]:
    options = given_options(arguments, (*QUERY_FIELDS, "threads")) | {"rows": rows or None}
    if not arguments.normalize:
        del options["normalize"]  # since it was not asked for, it may be advised
    return options
