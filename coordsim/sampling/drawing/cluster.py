"""Draws samples on Dask. Workers run the local sampler, and their pools are merged."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from coordsim.core.tables import counting_order
from coordsim.errors import CoordsimError, warn
from coordsim.labels.unifying import unify_labels
from coordsim.layout import Layout, united_orders
from coordsim.parallel import Sealed
from coordsim.reading.adapters.paths import is_pipe
from coordsim.reading.names import sample_note
from coordsim.reading.normalize import Batch
from coordsim.reading.options import ReadOptions
from coordsim.reading.reader import open_source, peek
from coordsim.reading.report import Report, settle
from coordsim.reading.source import Held, Source
from coordsim.reading.wide import completed, is_incomplete
from coordsim.sampling.drawing.sampler import Share, draw_share, finish, lacks_cells
from coordsim.sampling.hashing import line_hashes
from coordsim.sampling.key_tables import refuse_mixed_integers
from coordsim.sampling.options import Rule
from coordsim.sampling.pool import join
from coordsim.sampling.sketch import Sketch

MOST_SHARDS = 128
FAN_IN = 8


def is_dask_frame(source: object) -> bool:
    return hasattr(source, "__dask_graph__") and hasattr(source, "columns")


def draw_on_dask(
    source: Any, options: ReadOptions, rule: Rule, aggregated: bool, client: Any
) -> Sketch:
    from dask import delayed

    options = _for_dask(source, options)
    files: tuple[str, ...] = ()
    if is_dask_frame(source):
        for note in sample_note("the Dask frame", source.columns).values():
            warn(note)
        # Choosing the columns lets Dask leave the others unread.
        wanted = list(options.columns)
        frames = (source[wanted] if set(wanted) <= set(source.columns) else source).to_delayed()
        parts = [delayed(_open)(frame, Sealed(options), n) for n, frame in enumerate(frames)]
    else:
        whole = source if isinstance(source, Source) else open_source(source, options)
        files = whole.files
        alone = [[partition] for partition in whole.partitions] or [[]]
        parts = [delayed(replace(whole, partitions=each), traverse=False) for each in alone]

    result = _sample(parts, rule, aggregated, client, shuffle=not aggregated)
    if (
        aggregated
        and len(parts) > 1
        and result.layout.attributes
        and lacks_cells(result.pool, result.layout)
    ):
        result = _sample(parts, rule, aggregated, client, shuffle=True)
    refuse_mixed_integers(result.wide_integers)
    settle(result.reports, options.missing, result.pool.labels)
    return finish(result.pool, result.layout, rule, files, result.reports)


def refuse_pipes(source: Any) -> None:
    if any(map(is_pipe, source if isinstance(source, list | tuple) else [source])):
        raise CoordsimError(
            "workers cannot read this machine's pipe; save the data to a file first"
        )


def _for_dask(source: Any, options: ReadOptions) -> ReadOptions:
    """`options` with the columns of a wide frame settled once, for all of its partitions."""
    refuse_pipes(source)
    if not is_dask_frame(source) or not is_incomplete(options):
        return options
    head = peek(source.partitions[0].compute(), options)
    settled = completed(options, head)
    if head.table.numbered and set(head.table.index) & set(settled.columns):
        raise CoordsimError("a Dask frame's line numbers may repeat; name its key or row column")
    return settled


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
        batches = [replace(batch, place=None) for batch in source.batches()]
    except CoordsimError as error:
        raise CoordsimError(f"in partition {number}: {error}") from None
    for batch in batches:
        batch.report.first += f" of partition {number}"
    return replace(source, partitions=[Held(batches)])


def _split(source: Source, count: int) -> list[Source]:
    shards = [list[Batch]() for _ in range(count)]
    for batch in source.batches():
        hashes = line_hashes(batch.keys, source.layout)
        order, starts = counting_order((hashes % np.uint64(count)).astype(np.int32), count)
        for n, shard in enumerate(shards):
            entries = batch.take(order[starts[n] : starts[n + 1]])
            shard.append(replace(entries, report=Report() if n else batch.report, place=None))
    return [Source(source.layout, [Held(shard)]) for shard in shards]


def _gather(shards: Sequence[Source]) -> Source:
    batches = [batch for shard in shards for batch in shard.batches()]
    unified = unify_labels([batch.labels for batch in batches])
    held = [replace(batch, labels=labels) for batch, labels in zip(batches, unified, strict=True)]
    return Source(_one_layout([shard.layout for shard in shards]), [Held(held)])


def _draw(source: Source, rule: Sealed[Rule], aggregated: bool) -> Share:
    return draw_share(source, rule.open(), aggregated)


def _combine(shares: Sequence[Share], rule: Sealed[Rule]) -> Share:
    return Share(
        _one_layout([share.layout for share in shares]),
        join([share.pool for share in shares]).thinned(rule.open().ranking),
        [report for share in shares for report in share.reports],
        {sign for share in shares for sign in share.wide_integers},
    )


def _one_layout(layouts: Sequence[Layout]) -> Layout:
    kinds = []
    for column, types in zip(
        layouts[0].key, zip(*(layout.key_types for layout in layouts), strict=True), strict=True
    ):
        known = sorted(set(types) - {"unknown"}) or ["unknown"]
        if len(known) > 1:
            raise CoordsimError(
                f"key column {column!r} is {' and '.join(known)} in different partitions; "
                "set key_type to one of them"
            )
        kinds.append(known[0])
    return replace(layouts[0], key_types=tuple(kinds), orders=united_orders(layouts))
