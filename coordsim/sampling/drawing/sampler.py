"""Draws samples from a source, on threads."""

import threading
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from coordsim.arrays import ascending_distinct
from coordsim.core import Array
from coordsim.core.hashing import seeds_of
from coordsim.errors import CoordsimError
from coordsim.labels.indexing import index_labels
from coordsim.labels.periods import extents_of
from coordsim.labels.texts import refuse_one_day_twice
from coordsim.layout import Layout
from coordsim.parallel import ordered_map, progress_bar
from coordsim.reading.columns.keys import ARROW_TYPES
from coordsim.reading.normalize import Batch
from coordsim.reading.report import Report, settle
from coordsim.reading.source import Partition, Source
from coordsim.sampling.drawing.early_sums import EarlySums
from coordsim.sampling.drawing.lookup import HeldKeys, find_keys, refuse_varying_key
from coordsim.sampling.drawing.summing import Summer
from coordsim.sampling.hashing import attribute_marks, line_hashes
from coordsim.sampling.key_tables import (
    distinct,
    one_line_a_key,
    refuse_mixed_integers,
    wide_integers,
)
from coordsim.sampling.keyless import known_by, without_keys
from coordsim.sampling.options import Rule
from coordsim.sampling.pool import Collector, Pool, RowIndex, join
from coordsim.sampling.sketch import Sketch, TotalOverflows, assemble


def draw(source: Source, rule: Rule, aggregated: bool, missing: str, threads: int) -> Sketch:
    job = _Draw(source, rule, threads, partial(settle, policy=missing))
    pool, keys = job.run(aggregated)
    try:
        return finish(pool, source.layout, rule, source.files, job.reports, keys)
    except TotalOverflows as error:
        raise _with_line(error, source) from None


def _with_line(error: TotalOverflows, source: Source) -> CoordsimError:
    """Read the source again for the line at which the total leaves the range of floats."""
    total = 0.0
    for batch in source.batches():
        lines = np.flatnonzero(index_labels(batch.labels, error.label)[batch.codes] == 0)
        with np.errstate(over="ignore", invalid="ignore"):
            running = np.cumsum(np.append(total, batch.values[lines]))
        total = running[-1]
        if np.isinf(total) and batch.place:
            line = int(lines[np.isinf(running).argmax() - 1])
            return TotalOverflows(error.label, source.layout.value, f" at {batch.place(line)}")
    return error


@dataclass(frozen=True)
class Share:
    """One worker's part of a larger job."""

    layout: Layout
    pool: Pool
    reports: list[Report]
    wide_integers: set[tuple[str, bool]]


def draw_share(source: Source, rule: Rule, aggregated: bool) -> Share:
    job = _Draw(source, rule, 1, None)
    pool, keys = job.run(aggregated)
    if keys is not None:
        keys = keys.take(distinct(pool.entries.hashes)[2])
        pool = replace(pool, entries=replace(pool.entries, keys=keys))
    return Share(source.layout, pool, job.reports, job.wide_integers)


def needs_keys(layout: Layout, rule: Rule) -> bool:
    """Attributes are found by their keys, even where those are not stored."""
    return rule.store_keys or bool(layout.attributes)


def lacks_cells(pool: Pool, layout: Layout) -> bool:
    """Whether lines that were not sampled may know more about the keys that were."""
    keys = pool.entries.keys
    return keys is None or any(keys[name].null_count for name in layout.attributes)


def finish(
    pool: Pool,
    layout: Layout,
    rule: Rule,
    files: tuple[str, ...],
    reports: list[Report],
    keys: pa.Table | None = None,
) -> Sketch:
    if not needs_keys(layout, rule):
        layout = layout.without_keys()
        pool = known_by(seeds_of(pool.entries.hashes, rule.salt), pool, layout, rule.ranking)
    if not len(pool.entries.rows) and pool.entries.keys is None:
        kinds = [ARROW_TYPES[kind] for kind in layout.key_types]
        kinds += [pa.null()] * len(layout.attributes)
        keys = pa.schema(zip((*layout.key, *layout.attributes), kinds, strict=True)).empty_table()
    if not isinstance(layout.row, str) and not pa.types.is_struct(pool.labels.type):  # no rows
        pool = replace(pool, labels=pa.array([], pa.struct(dict.fromkeys(layout.row, pa.null()))))
    refuse_one_day_twice(pool.labels)
    spans = [span for report in reports for span in report.spans]
    extents = extents_of(pool.labels, layout.period, spans)
    sketch = assemble(pool, layout, rule.ranking, extents, files, keys, attributes_may_change=False)
    # Within one source, any line of a key speaks for all of its lines.
    sketch = replace(sketch, recorded={})
    if repeated := sketch.repeated_entry():
        raise CoordsimError(
            f"aggregated=True promises that no (row, key) repeats, but {repeated} does; "
            "leave the option out, and repeated lines are summed"
        )
    return sketch if rule.store_keys else without_keys(sketch)


class _Draw:
    def __init__(
        self,
        source: Source,
        rule: Rule,
        threads: int,
        settle: Callable[..., None] | None,
    ) -> None:
        self.source = source
        self.rule = rule
        self.threads = threads
        self.settle = settle
        self.is_share = settle is None  # of a larger job, which settles the reports of all
        self.needs_keys = needs_keys(source.layout, rule)
        self.reports: list[Report] = []
        self.index = RowIndex()
        self.wide_integers: set[tuple[str, bool]] = set()
        self.collectors: dict[int, Collector] = defaultdict(lambda: Collector(rule, self.index))

    def run(self, aggregated: bool) -> tuple[Pool, pa.Table | None]:
        """The thinned pool and, unless it has them or needs none, its keys in order of hash."""
        aggregated = aggregated or self.source.aggregated
        self.held = HeldKeys(self.source.layout, self.needs_keys and not aggregated)
        if aggregated:
            self._read(self._collect)
        else:
            self._read_and_sum()
        pool = self._pool()
        must_search = self.needs_keys and lacks_cells(pool, self.source.layout)
        if not must_search or not len(pool.entries.hashes):
            return pool, None
        wanted = ascending_distinct(pool.entries.hashes)
        if pool.entries.keys is not None:  # still refuse sampled entries that disagree
            one_line_a_key(
                pool.entries.keys, *distinct(pool.entries.hashes)[1:], self.source.layout
            )
        return pool, find_keys(self.source, wanted, self.held, self.threads)

    def _read_and_sum(self) -> None:
        source = self.source
        with closing(Summer((source.lines or 0) * (1 + len(source.layout.attributes)))) as summer:
            early: dict[int, EarlySums] = defaultdict(lambda: EarlySums(summer))  # by thread
            self._read(lambda *lines: self._add(early[threading.get_ident()], *lines))
            while early:
                early.popitem()[1].flush()
            groups = summer.groups_of_parts()
            with progress_bar("summing", len(groups), "parts") as bar:
                for _ in ordered_map(lambda parts: self._sum(summer, parts), groups, self.threads):
                    bar.update()

    def _read(self, consume: Callable[[Batch, Array, Array], Array | None]) -> None:
        """`consume` returns the entries that may show a key for the first time, or None for all."""

        def read(partition: Partition) -> tuple[int, list[Report]]:
            lines = 0
            reports = []
            for batch in partition.batches():
                hashes = line_hashes(batch.keys, self.source.layout)
                self._note_integers(batch, self.is_share)
                firsts = consume(batch, self.index.rows_of(batch.labels), hashes)
                self.held.add(partition, batch, firsts)
                lines += len(hashes)
                reports.append(batch.report)
            return lines, reports

        with progress_bar("sampling", self.source.lines, "lines") as bar:
            for lines, more in ordered_map(read, self.source.partitions, self.threads):
                bar.update(lines)
                self.reports += more
        if self.wide_integers and not self.is_share:
            for batch in self.source.batches():
                self._note_integers(batch, True)
        refuse_mixed_integers(self.wide_integers)
        if self.settle:
            self.settle(self.reports, labels=self.index.labels)

    def _note_integers(self, batch: Batch, signed: bool) -> None:
        self.wide_integers.update(wide_integers(batch.keys, self.source.layout, signed))

    def _collector(self) -> Collector:
        return self.collectors[threading.get_ident()]

    def _collect(self, batch: Batch, rows: Array, hashes: Array) -> None:
        keys = batch.keys if self.needs_keys else None
        self._collector().feed(rows, batch.codes, hashes, batch.values, keys)

    def _add(self, sums: EarlySums, batch: Batch, rows: Array, hashes: Array) -> Array | None:
        each_firsts = [sums.add(rows, batch.codes, hashes, batch.values)]
        for number, name in enumerate(self.source.layout.attributes):
            marks = attribute_marks(batch.keys[name])
            if not batch.values.all():
                marks[batch.values == 0] = 0
            each_firsts.append(
                sums.add(np.full_like(rows, -1 - number), batch.codes, hashes, marks)
            )
        known = [firsts for firsts in each_firsts if firsts is not None]
        return np.concatenate(known) if len(known) == len(each_firsts) else None

    def _sum(self, summer: Summer, parts: range) -> None:
        rows, hashes, totals = summer.totals(parts)
        if self.source.layout.attributes:
            real = rows >= 0
            for key_hash in hashes[np.isnan(totals) & ~real]:
                refuse_varying_key(self.source, int(key_hash))
            rows = rows[real]
            hashes = hashes[real]
            totals = totals[real]
        same_rows = np.arange(len(self.index.labels), dtype=np.int32)
        self._collector().feed(same_rows, rows, hashes, totals, None)

    def _pool(self) -> Pool:
        self._collector()  # an empty source has made none yet
        pool = join([self.collectors.pop(thread).pool() for thread in list(self.collectors)])
        return pool.thinned(self.rule.ranking)
