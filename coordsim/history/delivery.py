"""What one `add` brings: lines to sample, or finished samples."""

import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pyarrow as pa

from coordsim.caching import cached_property
from coordsim.core.tables import counting_order
from coordsim.errors import CoordsimError, quietly, warn
from coordsim.history import version_1
from coordsim.history.contents import read_history
from coordsim.history.manifest import is_history
from coordsim.history.options import Options
from coordsim.history.tallying import (
    NEVER,
    CountedScan,
    Counts,
    line_digests,
    picks_as_text,
    united,
)
from coordsim.labels.indexing import index_labels, sorted_distinct
from coordsim.labels.periods import shares_spanned
from coordsim.labels.unifying import unify_labels
from coordsim.parallel import Sealed, check_client, ordered_map, thread_count
from coordsim.reading.adapters.files import File
from coordsim.reading.adapters.paths import files_of, is_pipe
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_by_guess, open_source
from coordsim.reading.report import warn_of_tiny_rows
from coordsim.reading.source import Result, Scan, Source
from coordsim.samples import Samples
from coordsim.sampling.drawing.cluster import draw_on_dask, is_dask_frame, refuse_pipes
from coordsim.sampling.drawing.sampler import draw
from coordsim.sampling.merging import merge
from coordsim.sampling.options import SamplingOptions
from coordsim.sampling.origins import Origin, Tally
from coordsim.sampling.relabelling import select, select_parts
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import read_sketch
from coordsim.storage.places import Place
from coordsim.storage.sample_file import is_sample_file

Input = File | None  # None stands for data in memory


class Lines:
    """Data to sample, and a tally of what each of its files has for each row."""

    def __init__(self, source: Any, options: Options) -> None:
        self.options = ReadOptions.among(options)
        sampling = SamplingOptions.among(options)
        self._rule = sampling.rule
        self._aggregated = sampling.aggregated
        self._threads = thread_count(options.get("threads"))
        self._client = options.get("client")
        self._scans: dict[Input, list[CountedScan]] = defaultdict(list)
        if is_dask_frame(source):  # its lines are never all in one place, so they get no tally
            self._source = source
            return
        if check_client(self._client):
            refuse_pipes(source)
            self._use(open_source(source, self.options))
        else:
            self._use(open_by_guess(source, self.options, self._threads))

    def _use(self, source: Source) -> None:
        self._source = source
        self._scans.clear()
        for scan in cast(list[Scan], source.partitions):
            self._scans[scan.file].append(CountedScan(scan.fragment, scan.plan, file=scan.file))

    def _read_all(self, job: Callable[[list[CountedScan]], Result]) -> Result:
        def on(source: Source) -> Result:
            if source is not self._source:
                self._use(source)
            return job([scan for each in self._scans.values() for scan in each])

        return cast(Source, self._source).read_by(on)

    @property
    def tables(self) -> list[Input]:
        return list(self._scans)

    @cached_property
    def _counts(self) -> dict[Input, Counts]:
        counted = iter(self._read_all(self._count) if self._scans else ())
        found = {
            table: united([next(counted) for _ in each]) for table, each in self._scans.items()
        }
        return {table: counts for table, counts in found.items() if counts is not None}

    def _count(self, scans: list[CountedScan]) -> list[Counts | None]:
        if not self._client:
            return list(ordered_map(CountedScan.counts, scans, self._threads))
        tasks = self._client.map(_counted, list(map(Sealed, scans)), pure=False)
        return list(self._client.gather(tasks))

    @cached_property
    def labels(self) -> pa.Array:
        """Of all rows, which the other methods number in this order."""
        labels = [counts.labels for counts in self._counts.values()]
        return sorted_distinct(pa.concat_arrays(labels)) if labels else pa.nulls(0)

    @cached_property
    def tallies(self) -> dict[Input, dict[int, Tally]]:
        """For each table, a tally for each of its rows."""
        tallies = {}
        for table, counts in self._counts.items():
            name = None if table is None else os.path.basename(table.name)
            begins, ends = np.full((2, len(counts.labels)), None)
            if (has_times := counts.firsts != NEVER).any():
                begins[has_times], ends[has_times] = shares_spanned(
                    counts.firsts[has_times], counts.lasts[has_times], self._source.layout.period
                )
            rows = index_labels(counts.labels, self.labels).tolist()
            figures = zip(counts.lines.tolist(), counts.digests.tolist(), begins, ends, strict=True)
            tallies[table] = {row: Tally(name, *x) for row, x in zip(rows, figures, strict=True)}
        return tallies

    @cached_property
    def whole_sample(self) -> Sketch:
        if not isinstance(self._source, Source):
            return self._draw(self._source)
        sketch = self._read_all(lambda scans: self._draw(replace(self._source, partitions=scans)))
        return self._with_origins(sketch, {x: list(rows) for x, rows in self.tallies.items()})

    def sample(self, wanted: dict[Input, list[int]]) -> Sketch:
        """Of the lines that some tables have for some rows."""
        scans = [
            replace(scan, wanted=self.labels.take(rows))
            for table, rows in wanted.items()
            for scan in self._scans[table]
        ]
        return self._with_origins(self._draw(replace(self._source, partitions=scans)), wanted)

    def _with_origins(self, sketch: Sketch, wanted: dict[Input, list[int]]) -> Sketch:
        tallies = defaultdict(list)
        picks = defaultdict(list)
        for table, rows in wanted.items():
            counts = self._counts[table]
            pick_rows = index_labels(counts.labels, self.labels)[counts.pick_rows]
            order, starts = counting_order(pick_rows, len(self.labels))
            for row in rows:
                tallies[row].append(self.tallies[table][row])
                picks[row].append(counts.picks[order[starts[row] : starts[row + 1]]])
        origins = {}
        for at, row in enumerate(self.rows_of(sketch.labels)):
            if row in tallies:
                lines = sum(tally.lines for tally in tallies[row])
                picked = picks_as_text(np.concatenate(picks[row]), lines)
                origins[at] = Origin(tallies=tuple(tallies[row]), picks=picked)
        if len(origins) < len(sketch.labels):  # rows that are not wanted were left empty
            sketch = select(sketch, list(origins))
        return replace(sketch, origins=tuple(origins.values()))

    def rows_of(self, labels: pa.Array) -> list[int]:
        return list(index_labels(*unify_labels([labels, self.labels])).tolist())

    def _draw(self, source: Any) -> Sketch:
        rule = self._rule
        options = self.options
        if self._client or not isinstance(source, Source):
            sketch = draw_on_dask(source, options, rule, self._aggregated, self._client)
        else:
            sketch = draw(source, rule, self._aggregated, options.missing, self._threads)
        warn_of_tiny_rows(sketch.labels, sketch.counts, options)
        return sketch

    def begins_with(
        self, table: Input, earlier: list[tuple[int, Tally]]
    ) -> tuple[int, Tally] | None:
        """One of these rows and tallies, if the table's lines of that row begin with its lines."""
        lines = np.zeros(len(self.labels), np.int64)
        digests = np.zeros(len(self.labels), np.uint64)
        for batch in (batch for scan in self._scans[table] for batch in scan.batches()):
            rows = index_labels(batch.labels, self.labels)[batch.codes]
            of_lines = line_digests(batch, self._source.layout)
            for row in {row for row, _ in earlier}:
                running = np.append(digests[row], of_lines[(rows == row) & (batch.values != 0)])
                running = running.cumsum()
                for tally in (tally for its_row, tally in earlier if its_row == row):
                    end = tally.lines - lines[row]
                    if 0 < end < len(running) and running[end] == tally.digest:
                        return row, tally
                lines[row] += len(running) - 1
                digests[row] = running[-1]
            earlier = [(row, tally) for row, tally in earlier if tally.lines > lines[row]]
            if not earlier:
                break
        return None


def _counted(scan: Sealed[CountedScan]) -> Counts | None:
    return scan.open().counts()


def finished_samples(source: Any, existing: str) -> Sketch | None:
    """`source` as one sketch, if it is Samples, histories or sample files and not data."""
    members = source if isinstance(source, list | tuple) else [source]
    named: list[tuple[str, Sketch]] = []
    for number, member in enumerate(members, 1):
        if found := _stored(member, f"sample {number}"):
            named += found
        elif named:
            raise CoordsimError("add takes data or finished samples, but not both in one call")
        else:
            return None
    if len(named) < 2:
        return named[0][1] if named else None
    names, sketches = zip(*named, strict=True)
    merged = merge(sketches, names, False, existing, attributes_may_change=True)
    if merged.has_sums and any(version_1.NAME.fullmatch(os.path.basename(x)) for x in names):
        warn(
            "files of a history of version 1 may hold parts that were replaced or dropped; check "
            "the totals of the rows that have several parts"
        )
    # A writer that was killed may leave a part in two of a history's files.
    rows = index_labels(merged.part_labels, merged.part_labels).tolist()
    firsts: dict[object, int] = {}
    for part, origin in enumerate(merged.origins or [Origin()] * len(rows)):
        firsts.setdefault((rows[part], origin) if origin.tallies else part, part)
    return (
        merged if len(firsts) == len(rows) else select_parts(merged, np.array([*firsts.values()]))
    )


def _stored(member: Any, name: str) -> list[tuple[str, Sketch]]:
    if isinstance(member, Samples):
        return [(name, member._sketch)]
    if not isinstance(member, str | os.PathLike) or is_pipe(member):  # a pipe can be read only once
        return []
    if is_history(place := Place.of(member, "the source")):
        return [(str(place), read_history(place, None))]
    with quietly():  # reading them as data will warn
        files = files_of(member)
    if not is_sample_file(files[0].path):
        return []
    return [(file.name, read_sketch(file.path)) for file in files]
