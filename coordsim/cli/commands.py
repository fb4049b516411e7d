"""What each command does."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

import pandas as pd

import coordsim
from coordsim.cli.arguments import READING, SAMPLING
from coordsim.errors import CoordsimError, check_integer
from coordsim.io.atomic import check_target, replacing
from coordsim.io.export import records, table_text, write_csv, write_json
from coordsim.io.options import ReadOptions
from coordsim.io.sample_file import FORMAT_VERSION, check_sample_target, is_sample_file
from coordsim.queries.query import WITH_P, Query

CONNECT_SECONDS = 10


def sample(arguments: Namespace) -> None:
    check_sample_target(arguments.out, arguments.data)
    _save(_sampled(arguments.data, arguments), arguments.out)


def distance(arguments: Namespace) -> None:
    name, rows = arguments.query or "distance", arguments.rows
    if len(rows) == 1 and name != "total" and os.path.isfile(rows[0]):
        raise CoordsimError(
            f"{rows[0]} is a file, not a row; make one sample file of both with `coordsim sample` "
            "or `coordsim merge`, and then name its rows"
        )
    _check_query(name, arguments).check_rows(len(rows))
    options = {"estimator": arguments.estimator, "where": arguments.where}
    if arguments.top is not None:
        count = check_integer("--top", arguments.top, 1, sys.maxsize)
        if arguments.by or arguments.calibrate:
            raise CoordsimError("--top lists single keys, so it takes neither --by nor --calibrate")
        name = "range_sum" if name == "distance" else name
        keys = _samples(arguments).contributions(rows, p=arguments.p, query=name, **options)
        return _print(keys.head(count), arguments.format)
    options |= {name: vars(arguments)[name] for name in ("by", "confidence", "calibrate")}
    options |= {"p": arguments.p} if name in WITH_P else {}
    method = getattr(_samples(arguments), name)
    found = method(rows, **options) if name.endswith("_sum") else method(*rows, **options)
    if arguments.by:
        return _print(found, arguments.format)
    context = {"query": name, "rows": rows, "p": arguments.p, "estimator": arguments.estimator}
    context |= {"confidence": arguments.confidence, "calibrate": arguments.calibrate}
    return _print_one(found._asdict(), context, arguments.format)


def pairwise(arguments: Namespace) -> None:
    query = _check_query(arguments.query or "distance", arguments)
    names = ("p", "nearest", "estimator", "where", "confidence", "calibrate", "threads")
    options = {name: vars(arguments)[name] for name in names}
    pairs = _samples(arguments).pairwise(query=query.name, rows=arguments.rows or None, **options)
    _print(pairs, arguments.format)


def merge(arguments: Namespace) -> None:
    check_sample_target(arguments.out, arguments.files)
    merged = coordsim.merge(arguments.files, disjoint=arguments.disjoint)
    _save(merged if arguments.k is None else merged.downsample(arguments.k), arguments.out)


def info(arguments: Namespace) -> None:
    samples = coordsim.load(arguments.file)
    layout = samples._sketch.layout
    facts = {"format_version": FORMAT_VERSION, "scheme": samples.scheme, "salt": samples.salt}
    facts |= {"row": layout.row, "key": samples.key_types, "keep": layout.keep}
    facts |= {"value": layout.value}
    if arguments.format == "json":
        return print(json.dumps(facts | {"rows": list(records(samples.info()))}, indent=2))
    if arguments.format == "table":
        facts["key"] = ", ".join(f"{name} ({kind})" for name, kind in samples.key_types.items())
        facts["keep"] = ", ".join(layout.keep)
        lines = pd.DataFrame({"": list(facts), " ": [str(fact) for fact in facts.values()]})
        print(table_text(lines).lstrip("\n"), end="\n\n")
    return _print(samples.info(), arguments.format)


def init(arguments: Namespace) -> None:
    from coordsim.simulation.starter import starter_config

    target = check_target(arguments.out, [arguments.data])
    if target.exists() and not arguments.overwrite:
        raise CoordsimError(f"{target} already exists; choose another with -o, or add --overwrite")
    text, found = starter_config(
        arguments.data, ReadOptions(**_given(arguments, READING)), target.parent
    )
    with replacing(target) as file:
        file.write(text.encode())
    row = found.row or f"each {'value column' if found.wide else 'file'}"
    value = " and ".join(found.value_columns) or "a count of lines"
    _note(f"wrote {target}: row {row}, key {' and '.join(found.key_columns)}, value {value}")
    if found.missing == "drop":
        _note("it drops lines with a missing row, key or value")
    _note(f"check those, then: coordsim run {target} -o results/")


def plan(arguments: Namespace) -> None:
    names = ("error", "p", "query", "estimator", "scheme", "where", "threads", *READING)
    found = coordsim.plan(arguments.data, arguments.rows, **_given(arguments, names))
    _print_one(found._asdict(), {}, arguments.format)


def run(arguments: Namespace) -> None:
    options = {"overwrite": arguments.overwrite, "threads": arguments.threads}
    with _client(arguments.scheduler) as client:
        results = coordsim.run(arguments.config, out=arguments.out, client=client, **options)
    _print_results(results, arguments.format, arguments.out)


def report(arguments: Namespace) -> None:
    from coordsim.simulation.folder import Folder
    from coordsim.simulation.report import render

    results = coordsim.load_results(arguments.folder)
    Folder(arguments.folder).write_report(render(results))
    _print_results(results, arguments.format, arguments.folder)


COMMANDS: dict[str, Callable[[Namespace], None]] = {
    command.__name__: command
    for command in (sample, distance, pairwise, merge, info, init, plan, run, report)
}


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    given = {name: vars(arguments)[name] for name in names if vars(arguments)[name] is not None}
    if len(given.get("value", ())) == 1:  # a list would make a wide table
        (given["value"],) = given["value"]
    return given


def _check_query(name: str, arguments: Namespace) -> Query:
    """Before the data is read, which may take long."""
    return Query.checked(
        name, arguments.p, arguments.estimator, arguments.calibrate, arguments.confidence
    )


def _samples(arguments: Namespace) -> coordsim.Samples:
    given = _given(arguments, (*READING, *SAMPLING))
    is_sample = is_sample_file(arguments.data)
    if is_sample and given:
        flags = ", ".join(f"-{'-' * (name != 'k')}{name.replace('_', '-')}" for name in given)
        raise CoordsimError(f"{arguments.data} is already a sample file; leave out {flags}")
    if is_sample or given:
        return coordsim.load(arguments.data) if is_sample else _sampled(arguments.data, arguments)
    try:
        return coordsim.load(arguments.data)
    except CoordsimError as error:
        if "not a coordsim sample file" not in str(error):
            raise
        raise CoordsimError(f"{error}. If it is data, name its --row, --key and --value") from None


def _sampled(data: Any, arguments: Namespace) -> coordsim.Samples:
    with _client(arguments.scheduler) as client:
        options = _given(arguments, (*READING, *SAMPLING, "threads"))
        return coordsim.sample(data, client=client, **options)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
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


def _save(samples: coordsim.Samples, path: str) -> None:
    samples.save(path)
    rows = samples.info()
    kept, keys = rows["kept"].sum(), rows["keys"].sum()
    _note(f"wrote {path}: {len(rows):,} rows, {kept:,} of {keys:,} entries kept")


def _note(text: str) -> None:
    print(f"coordsim: {text}", file=sys.stderr)


def _print(frame: pd.DataFrame, form: str) -> None:
    if form == "table":
        print(table_text(frame))
    else:
        (write_json if form == "json" else write_csv)(frame, sys.stdout)


def _print_one(numbers: dict[str, Any], context: dict[str, Any], form: str) -> None:
    if form == "json":
        print(json.dumps(numbers | context))
    else:
        _print(pd.DataFrame([numbers]), form)


def _print_results(results: Any, form: str, folder: str | None) -> None:
    from coordsim.cli.overview import overview

    if form == "table":
        print(overview(results), flush=True)
    else:
        _print(results.summary, form)
    if folder:
        _note(f"plots are in {folder.rstrip('/')}/report.html")
