"""The three ways to come by `Samples`: from data, from a file, and from other samples."""

import glob
import inspect
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np

from coordsim.errors import CoordsimError, check_flag, quietly
from coordsim.history.contents import read_history
from coordsim.history.manifest import is_history, refuse_lost_history
from coordsim.options import described
from coordsim.parallel import check_client, thread_count
from coordsim.reading.adapters.paths import files_of
from coordsim.reading.options import MAIN_FIELDS, READ_FIELDS, ReadOptions
from coordsim.reading.reader import open_by_guess
from coordsim.reading.report import warn_of_tiny_rows
from coordsim.reading.some_rows import RowChoice, RowSurvey, is_quick_to_survey
from coordsim.samples import Samples
from coordsim.sampling import merging
from coordsim.sampling.drawing.cluster import draw_on_dask, is_dask_frame
from coordsim.sampling.drawing.sampler import draw
from coordsim.sampling.options import SAMPLING_FIELDS, SamplingOptions
from coordsim.sampling.stored_form import read_sketch
from coordsim.storage.atomic import PathLike
from coordsim.storage.places import Place
from coordsim.storage.results_folder import RECORD

Keywords = ParamSpec("Keywords")


@dataclass(frozen=True, kw_only=True)
class _Arguments(ReadOptions, SamplingOptions):
    """Those of `sample`: the options of reading and sampling, and these."""

    source: Any = field(kw_only=False)
    threads: int | None = None
    client: Any = None

    def __post_init__(self) -> None:
        """`sample` checks them."""


def _called_as(
    arguments: Callable[Keywords, _Arguments],
) -> Callable[[Callable[[_Arguments], Samples]], Callable[Keywords, Samples]]:
    """Spread a function's one argument into keywords, which type checkers and help() then see."""
    names = dict.fromkeys((*MAIN_FIELDS, *SAMPLING_FIELDS, *READ_FIELDS))
    entries = described(_Arguments.declared(), names, "    ")
    parameters = inspect.signature(arguments).parameters
    in_order = [parameters[name] for name in dict.fromkeys(("source", *names, *parameters))]
    signature = inspect.Signature(in_order, return_annotation=Samples)

    def decorate(function: Callable[[_Arguments], Samples]) -> Callable[Keywords, Samples]:
        @wraps(function, assigned=("__module__", "__name__", "__qualname__"))
        def call(*args: Keywords.args, **keywords: Keywords.kwargs) -> Samples:
            signature.bind(*args, **keywords)  # its error names no private class
            return function(arguments(*args, **keywords))

        call.__doc__ = (function.__doc__ or "").replace("    {options}", entries)
        vars(call)["__signature__"] = signature
        return call

    return decorate


@_called_as(_Arguments)
def sample(given: _Arguments) -> Samples:
    """Sample each row of `source` alone, with one seed for a key in every row.

    A line of data has a row, a key and a value, and lines with the same row and key are summed.
    A key's seed u is a hash of the key and the salt. A row keeps the key when
    ``|value| ** power >= t * u``, where the scheme sets the row's threshold t.

    Parameters
    ----------
    source : Parquet, CSV or Arrow files, folders or globs; "-" for standard input; a pandas,
        Polars, Arrow or Dask table; an Arrow stream or dataset; or a numpy or scipy matrix of rows
        by keys.
    {options}
    threads : all cores unless given.
    client : a `dask.distributed.Client`, to run on its cluster.

    Returns
    -------
    Samples
        A sample of each row, with the row's exact total and number of keys.

    Raises
    ------
    CoordsimError
        For bad options or data. The message names the line, the column and the remedy.

    See Also
    --------
    load, merge

    Examples
    --------
    Rows with no more than `k` keys are kept whole, so these answers are exact.

    >>> import numpy as np
    >>> sample(np.array([[1, 4, 0], [3, 4, 5]])).distance(0, 1)
    Estimate(value=7.0, stderr=0.0, low=7.0, high=7.0)

    Raw lines, by month:

    >>> import pandas as pd
    >>> sales = pd.DataFrame({
    ...     "time": pd.to_datetime(["2024-01-05", "2024-01-20", "2024-02-03", "2024-02-04"]),
    ...     "sku": ["tea", "tea", "tea", "jam"],
    ...     "sold": [2, 3, 1, 6],
    ... })
    >>> months = sample(sales, row="time", every="month", key="sku", value="sold")
    >>> months.distance("2024-01", "2024-02").value
    10.0

    A table of counts:

    >>> counts = pd.DataFrame({"gut": [5, 3], "skin": [1, 0]}, index=["otu1", "otu2"])
    >>> sample(counts, wide="rows").distance("gut", "skin").value
    7.0
    """
    sampling = SamplingOptions.among(vars(given))
    options = ReadOptions.among(vars(given))
    return sample_with(given.source, options, sampling, given.threads, given.client)


def sample_with(
    source: Any,
    options: ReadOptions,
    sampling: SamplingOptions,
    threads: int | None,
    client: Any,
    rows: RowChoice | None = None,
) -> Samples:
    """`sample`, which may leave all but `rows` empty where that saves time."""
    rule = sampling.rule
    aggregated = sampling.aggregated
    threads = thread_count(threads)
    if check_client(client) or is_dask_frame(source):
        sketch = draw_on_dask(source, options, rule, aggregated, client)
    else:
        opened = open_by_guess(source, options, threads)
        drawn = partial(
            draw, rule=rule, aggregated=aggregated, missing=options.missing, threads=threads
        )
        if rows is not None and is_quick_to_survey(opened):
            survey = RowSurvey(opened, threads)
            # Keys are not counted yet, but half of the rows have at most twice the mean.
            most = 2 * (opened.lines or 0) // max(1, len(survey.labels))
            warn_of_tiny_rows(survey.labels, np.array([most]), options)
            return Samples(drawn(survey.only(rows, options)))
        sketch = opened.read_by(drawn)
    warn_of_tiny_rows(sketch.labels, sketch.counts, options)
    return Samples(sketch)


def load(path: PathLike) -> Samples:
    """Open a sample file, or all rows of a history.

    Parameters
    ----------
    path : str or path-like
        A sample file of any format version, or a history's folder. Another folder, or a glob,
        stands for its sample files, merged. Any of these may be a URL.

    Returns
    -------
    Samples
        Equal to the samples that were saved.

    Raises
    ------
    CoordsimError
        If the file is missing, damaged, not a sample file, or from a newer coordsim.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import numpy as np
    >>> samples = sample(np.array([[1, 4, 0], [3, 4, 5]]))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     samples.save(pathlib.Path(folder) / "two.parquet")
    ...     load(pathlib.Path(folder) / "two.parquet") == samples
    True
    """
    return load_rows(path, None)


def load_rows(path: PathLike, rows: RowChoice | None) -> Samples:
    """`load`, which reads only `rows` of a history."""
    place = Place.of(path, "the sample file")
    if is_history(place):
        sketch = read_history(place, rows)
    elif (files := sample_files(path)) == [str(place)]:
        sketch = read_sketch(path)
    else:
        return merge(files)
    sketch.warn_of_changed_attributes()
    return Samples(sketch)


def sample_files(path: PathLike) -> list[str]:
    """Those in a folder or a glob. A file or a history stands for itself."""
    place = Place.of(path, "the sample file")
    is_glob = not place.exists() and glob.has_magic(str(place))
    if not is_glob and (not place.is_folder() or is_history(place)):
        return [str(place)]
    if (place / RECORD).is_file():
        raise CoordsimError(f"{place} holds results, not samples; open it with load_results")
    files = [file.path for file in files_of(str(place))]
    for folder in map(Place, dict.fromkeys(map(os.path.dirname, files))):
        if is_history(folder):
            raise CoordsimError(
                f"{place} reaches into the history {folder}, whose files may hold rows that were "
                "dropped; name the history itself"
            )
        refuse_lost_history(folder, [os.path.basename(file) for file in files])
    return files


def merge(
    samples: Iterable[Samples | PathLike], *, disjoint: bool = False, existing: str = "error"
) -> Samples:
    """Join samples, or sample files, that were made apart with one salt, scheme and power.

    Parameters
    ----------
    samples : iterable of Samples or paths
        One or more, each as `load` takes it. Their key columns must agree in name and type.
    disjoint : bool, default False
        States that parts of one row share no key. The row then takes the least k among them, and
        equals the sample of the whole.
    existing : {"error", "replace", "add"}, default "error"
        What becomes of a row that several have: it is refused, the last one's wins, as for a
        rerun, or it is their sum, as for late lines.

    Returns
    -------
    Samples
        With every row of every part.

    Raises
    ------
    CoordsimError
        If the parts are not coordinated, or share a row under the default.

    Examples
    --------
    >>> import pandas as pd
    >>> columns = {"row": "day", "key": "page", "value": "hits"}
    >>> monday = sample(pd.DataFrame({"day": "mon", "page": ["a", "b"], "hits": [5, 1]}), **columns)
    >>> tuesday = sample(pd.DataFrame({"day": "tue", "page": ["a"], "hits": [2]}), **columns)
    >>> merge([monday, tuesday]).distance("mon", "tue").value
    4.0
    """
    is_listed = isinstance(samples, Iterable) and not isinstance(samples, str)
    parts: list[Any] = list(samples) if is_listed else [samples]
    if not parts or not all(isinstance(part, Samples | str | os.PathLike) for part in parts):
        raise CoordsimError("merge takes a list of one or more Samples or sample files")
    parts = [
        each
        for part in parts
        for each in ([part] if isinstance(part, Samples) else sample_files(part))
    ]
    with quietly():  # one warning of changed attributes will do
        sketches = [(part if isinstance(part, Samples) else load(part))._sketch for part in parts]
    names = [
        f"sample {n}" if isinstance(part, Samples) else str(part) for n, part in enumerate(parts, 1)
    ]
    merged = merging.merge(sketches, names, check_flag("disjoint", disjoint), existing)
    merged.warn_of_changed_attributes()
    return Samples(merged)
