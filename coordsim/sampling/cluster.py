"""Draws samples on Dask. Workers run the local sampler, and their pools are merged."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from coordsim.errors import CoordsimError
from coordsim.labels.unifying import unify_labels
from coordsim.parallel import Sealed
from coordsim.reading.batches import Batch, Layout, Source
from coordsim.reading.missing import settle
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source
from coordsim.reading.views import take_lines
from coordsim.sampling.hashing import line_hashes
from coordsim.sampling.key_tables import refuse_mixed_integers
from coordsim.sampling.pool import join
from coordsim.sampling.row_stats import group_by_row
from coordsim.sampling.sampler import Share, draw_share, finish, lacks_cells
from coordsim.sampling.schemes import Rule
from coordsim.sampling.sketch import Sketch

MOST_SHARDS = 128
FAN_IN = 8


@dataclass(frozen=True)
class Shard:
    """Batches held in memory, as a piece of a source."""

    layout: Layout
    held: list[Batch]

    def batches(self) -> Iterator[Batch]:
        return iter(self.held)

    def keys(self) -> Iterator[pa.RecordBatch]:
        return (batch.keys for batch in self.held)


def is_dask_frame(source: object) -> bool:
    return hasattr(source, "__dask_graph__") and hasattr(source, "columns")


def draw_on_dask(
    source: Any, options: ReadOptions, rule: Rule, aggregated: bool, client: Any
) -> Sketch:
    from dask import delayed

    files: tuple[str, ...] = ()
    if is_dask_frame(source):
        # Choosing the columns lets Dask leave the others unread.
        wanted = list(options.columns)
        frames = (source[wanted] if set(wanted) <= set(source.columns) else source).to_delayed()
        parts = [delayed(_open)(frame, Sealed(options), n) for n, frame in enumerate(frames)]
    else:
        whole = open_source(source, options)
        files = whole.files
        pieces = [[piece] for piece in whole.pieces] or [[]]
        parts = [delayed(replace(whole, pieces=own), traverse=False) for own in pieces]

    result = _sample(parts, rule, aggregated, client, shuffle=not aggregated)
    if aggregated and len(parts) > 1 and result.layout.keep and lacks_cells(result.pool):
        result = _sample(parts, rule, aggregated, client, shuffle=True)
    refuse_mixed_integers(result.wide_integers)
    settle(result.missing, options.missing)
    return finish(result.pool, result.layout, rule, files)


def _sample(parts: list[Any], rule: Rule, aggregated: bool, client: Any, shuffle: bool) -> Share:
    from dask import delayed

    if shuffle and len(parts) > 1:
        # Each key goes to one shard, which then has all of its lines.
        count = min(len(parts), MOST_SHARDS)
        splits = [delayed(_split, nout=count)(part, count) for part in parts]
        parts = [delayed(_gather)([split[n] for split in splits]) for n in range(count)]
    shares = [delayed(_draw)(part, Sealed(rule), aggregated) for part in parts]
    while len(shares) > 1:
        groups = (shares[at : at + FAN_IN] for at in range(0, len(shares), FAN_IN))
        shares = [delayed(_combine)(group, Sealed(rule)) for group in groups]
    result: Share = client.compute(shares[0]).result() if client else shares[0].compute()
    return result


def _open(frame: Any, options: Sealed[ReadOptions], number: int) -> Source:
    try:
        source = open_source(frame, options.open())
        held = [replace(batch, place=None) for piece in source.pieces for batch in piece.batches()]
    except CoordsimError as error:
        raise CoordsimError(f"in partition {number}: {error}") from None
    for at, batch in enumerate(held):
        if batch.missing:
            first = f"{batch.missing.first} of partition {number}"
            held[at] = replace(batch, missing=replace(batch.missing, first=first))
    return replace(source, pieces=[Shard(source.layout, held)])


def _split(source: Source, count: int) -> list[Shard]:
    shards = [Shard(source.layout, []) for _ in range(count)]
    for batch in (batch for piece in source.pieces for batch in piece.batches()):
        hashes = line_hashes(batch.keys, source.layout)
        order, starts = group_by_row((hashes % np.uint64(count)).astype(np.int32), count)
        for n, shard in enumerate(shards):
            own = order[starts[n] : starts[n + 1]]
            lines = batch.codes[own], take_lines(batch.keys, own), batch.values[own]
            shard.held.append(Batch(batch.labels, *lines, batch.missing if n == 0 else None))
    return shards


def _gather(shards: Sequence[Shard]) -> Source:
    layout = _one_layout([shard.layout for shard in shards])
    batches = [batch for shard in shards for batch in shard.held]
    labels = unify_labels([batch.labels for batch in batches])
    held = [replace(batch, labels=own) for batch, own in zip(batches, labels, strict=True)]
    return Source(layout, [Shard(layout, held)], None)


def _draw(source: Source, rule: Sealed[Rule], aggregated: bool) -> Share:
    return draw_share(source, rule.open(), aggregated)


def _combine(shares: Sequence[Share], rule: Sealed[Rule]) -> Share:
    return Share(
        _one_layout([share.layout for share in shares]),
        join([share.pool for share in shares]).thinned(rule.open().ranking),
        [report for share in shares for report in share.missing],
        {found for share in shares for found in share.wide_integers},
    )


def _one_layout(layouts: Sequence[Layout]) -> Layout:
    kinds = []
    for column, found in zip(
        layouts[0].key, zip(*(layout.key_types for layout in layouts), strict=True), strict=True
    ):
        known = sorted(set(found) - {"unknown"}) or ["unknown"]
        if len(known) > 1:
            raise CoordsimError(
                f"key column {column!r} is {' and '.join(known)} in different partitions; "
                "set key_type to one of them"
            )
        kinds.append(known[0])
    return replace(layouts[0], key_types=tuple(kinds))
