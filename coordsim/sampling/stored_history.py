"""A history as sketches: reading some of its rows, and working out what a change writes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import flags
from coordsim.core import Array
from coordsim.errors import CoordsimError, quietly, setting, warn
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import (
    as_words,
    from_columns,
    index_labels,
    label_list,
    label_places,
    label_text,
    sorted_distinct,
)
from coordsim.labels.periods import Period
from coordsim.labels.texts import refuse_one_day_twice
from coordsim.labels.unifying import unify_labels
from coordsim.parallel import ordered_map
from coordsim.reading.inference import Layout
from coordsim.sampling.key_tables import describe_key, distinct, widest
from coordsim.sampling.merging import common_layout, pool_in
from coordsim.sampling.pool import Pool, stack
from coordsim.sampling.relabelling import select
from coordsim.sampling.row_stats import group_by_row
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.sampling.stored_form import (
    digest_of,
    file_form,
    header_of,
    pool_in_file,
    without_rows,
)
from coordsim.sampling.stored_types import labels_as_json, labels_from_json
from coordsim.storage.manifest import Manifest, file_name, read_listed, read_manifest
from coordsim.storage.places import Place
from coordsim.storage.sample_file import read_sample_file, sample_bytes

REQUESTS = 16  # at once, to object storage


class Contents:
    """What a manifest says of a history's rows, without a look at any of them."""

    def __init__(self, folder: Place, manifest: Manifest) -> None:
        if manifest.header is None:
            raise CoordsimError(f"there is no history at {folder}; `coordsim add` begins one")
        self.manifest, self.model = manifest, without_rows(manifest.header)
        self.labels = labels_from_json(manifest.parts["label"], self.model.labels.type)  # of parts

    def parts_of(self, choose: Callable[[Calendar], Sequence[int]]) -> Array:
        places = label_places(self.labels, self.model.layout.orders)
        rows = self.labels.take(np.unique(places, return_index=True)[1])
        return np.flatnonzero(np.isin(places, choose(self.model.layout.calendar(rows))))


def read_history(folder: Place, choose: Callable[[Calendar], Sequence[int]] | None) -> Sketch:
    """One state of the history. If a writer deletes a file meanwhile, it is the next state."""
    manifest, threads = read_manifest(folder), 1 if folder.is_local else REQUESTS
    files: dict[str, bytes | None] = {}
    while True:
        contents = Contents(folder, manifest)
        with quietly():  # the query itself will warn
            parts = contents.parts_of(choose) if choose else np.arange(len(contents.labels))
        names = [manifest.parts["file"][part] for part in parts]
        unread = [name for name in dict.fromkeys(names) if files.get(name) is None]
        files.update(
            zip(unread, ordered_map(lambda n: read_listed(folder, n), unread, threads), strict=True)
        )
        faulty = [part for part, name in zip(parts, names, strict=True) if files[name] is None]
        if not faulty:
            return _assembled(folder, contents, parts, files)
        manifest, earlier = read_manifest(folder), manifest
        if manifest.revision == earlier.revision:
            name, row = manifest.parts["file"][faulty[0]], label_text(contents.labels, faulty[0])
            raise CoordsimError(
                f"{folder / name} is missing or damaged"
                + f", and so are {len(faulty) - 1:,} more parts" * (len(faulty) > 1)
                + f". It holds row {row}: restore the file, drop that row, or add it again with "
                f"{setting('existing', 'replace')}. Other rows can still be read by naming them"
            )


def _assembled(folder: Place, contents: Contents, parts: Array, files: dict[str, Any]) -> Sketch:
    model, listed = contents.model, contents.manifest.parts
    by_file: dict[str, list[int]] = {}
    for part in parts.tolist():
        by_file.setdefault(listed["file"][part], []).append(part)
    pools, extents = [], [model.extents]
    for name, members in by_file.items():
        pool, of_file = pool_in_file(
            *read_sample_file(folder / name, files.pop(name)), model.layout
        )
        indices = np.array([listed["index"][part] for part in members])
        pool = pool if np.array_equal(indices, range(len(pool.labels))) else pool.take(indices)
        pools.append(replace(pool, labels=contents.labels.take(members)))
        extents.append(of_file[indices])
    if not pools:
        return model
    paths, pool = tuple(str(folder / name) for name in by_file), stack(pools)
    keys = _latest_keys(pool, model.layout) if model.layout.attributes else None
    return assemble(pool, model.layout, model.ranking, np.concatenate(extents), paths, keys)


def _latest_keys(pool: Pool, layout: Layout) -> pa.Table:
    """A product may move to another department, and that must not make a history unreadable."""
    lines, (_, firsts, numbers) = pool.entries.keys, distinct(pool.entries.hashes)
    assert lines is not None
    in_time = np.argsort(label_places(pool.labels, layout.orders)[pool.entries.rows], kind="stable")
    keys = lines.take(firsts)
    for name in layout.attributes:
        cells, latest = lines[name].combine_chunks(), firsts.copy()
        known = in_time[flags(cells.is_valid())[in_time]]
        latest[numbers[known]] = known
        settled = cells.take(latest[numbers])
        if len(known) and (line := pc.index(pc.equal(cells, settled), False).as_py()) >= 0:
            warn(
                f"kept column {name!r} has changed for some keys, such as "
                f"{describe_key(lines.select(layout.key), line)} from {cells[line]} to "
                f"{settled[line]}; where and by see each key's latest value"
            )
        keys = keys.set_column(keys.column_names.index(name), name, cells.take(latest))
    return keys


def without_parts(manifest: Manifest, parts: Array) -> Manifest:
    if not len(parts):
        return manifest
    kept = np.delete(np.arange(len(manifest.parts["file"])), parts).tolist()
    return replace(manifest, parts={n: [x[at] for at in kept] for n, x in manifest.parts.items()})


def with_rows(
    folder: Place, manifest: Manifest, new: Sketch, existing: str, marks: list[str]
) -> tuple[Manifest, dict[str, bytes], list[Any]]:
    """The history with `new` added: its manifest, the files to write, and the rows they change.

    `marks` are those of the files that `new` was read from.
    """
    contents = Contents(
        folder, replace(manifest, header=manifest.header or header_of(select(new, [])))
    )
    model, new, labels = _conformed(contents, new)
    held, source = labels[: len(contents.labels)], digest_of(new, with_header=True)
    rows = index_labels(held, new.labels)  # for each part that is there already, its new row
    shared, sources = np.flatnonzero(rows >= 0), manifest.parts["source"]
    repeated = [part for part in shared if sources[part] == source]
    if existing == "error" and len(shared):
        raise CoordsimError(
            f"row {label_text(held, shared[0])} is already in {folder}"
            + ", from this same data" * (shared[0] in repeated)
            + f'; set {setting("existing", "replace")} to rerun it, or "add" for late lines'
        )
    if held.type != contents.labels.type:
        manifest = replace(manifest, parts=manifest.parts | {"label": labels_as_json(held)})
    if existing == "replace":
        _refuse_strays(new, rows[shared], [manifest.parts["keys"][part] for part in shared])
        manifest = replace(manifest, undone=[*manifest.undone, *(sources[at] for at in shared)])
        manifest, repeated = without_parts(manifest, shared), []
    parts, files = {name: list(items) for name, items in manifest.parts.items()}, {}
    listed, changed = set(zip(parts["file"], parts["index"], strict=True)), []
    for stem, members in _by_time(new, np.setdiff1d(np.arange(len(new.labels)), rows[repeated])):
        piece = new if len(members) == len(new.labels) else select(new, members)
        name = file_name(stem, content := sample_bytes(*file_form(piece, False)))
        # An export that overlaps an earlier one gives the same file again, for the same time.
        if fresh := [at for at in range(len(piece.sizes)) if (name, at) not in listed]:
            files[name] = content
            changed += label_list(piece.part_labels.take(fresh))
            parts["label"] += labels_as_json(piece.part_labels.take(fresh))
            parts["file"] += [name] * len(fresh)
            parts["index"] += fresh
            parts["keys"] += piece.counts[fresh].tolist()
            parts["source"] += [source] * len(fresh)
    if skipped := sorted({*label_list(new.labels)} - {*changed}):
        outcome = "they are not added again" if changed else "nothing has changed"
        warn(f"these lines were already added to row {as_words(skipped[0])}, so {outcome}")
    inputs, undone = manifest.inputs | {source: marks}, [x for x in manifest.undone if x != source]
    manifest = replace(manifest, header=header_of(model), parts=parts, inputs=inputs, undone=undone)
    return manifest, files, list(dict.fromkeys(changed))


def _conformed(contents: Contents, new: Sketch) -> tuple[Sketch, Sketch, pa.Array]:
    """Refuse rows that could not be read with the rest.

    Gives the new model, `new` in its names and types, and the labels of all parts, old and new.
    """
    old = contents.model
    periods = [x.layout.period._replace(timezone=x.layout.period.zone) for x in (old, new)]
    for name, was, now in zip(Period._fields, *periods, strict=True):
        if was != now and all(period.every for period in periods):
            raise CoordsimError(f"{name} differs: {was} in the history, {now} in the new rows")
    types = old.layout.key_types, new.layout.key_types
    for name, was, now in zip(old.layout.key, *types, strict=False):
        if was != now and "unknown" not in (was, now):
            raise CoordsimError(
                f"key type differs: {name!r} is {was} in the history, and {now} in the new rows. "
                f"A key's type decides its seed, so set {setting('key_type', f'{name}={was}')} "
                "if they fit that, or else begin a new history"
            )
    layout = common_layout([old, new], ["the history", "the new rows"])
    pool = pool_in(layout, new)
    held, added = unify_labels([contents.labels, pool.labels])
    labels = pa.concat_arrays([held, added])
    refuse_one_day_twice(sorted_distinct(labels))
    if added.type != new.labels.type or layout != new.layout:
        new = assemble(replace(pool, labels=added), layout, new.ranking, new.extents)
    kinds = {}
    for name, cells in zip(new.keys.column_names, new.keys, strict=True):
        known = {old.keys[name].type, *[cells.type] * (cells.null_count < len(cells))} - {pa.null()}
        kinds[name] = widest(name, known or {pa.null()})
    model = replace(old, layout=layout, part_labels=labels[:0], keys=pa.schema(kinds).empty_table())
    return model, new, labels


def _by_time(sketch: Sketch, rows: Array) -> list[tuple[str, list[int]]]:
    """The rows that go in each file: those of one time, such as all sites of a night."""
    calendar = sketch.calendar.take(rows)
    columns = calendar.time_columns
    times = from_columns([calendar.columns[at] for at in columns], list(map(str, columns)))
    places = label_places(times)
    order, starts = group_by_row(places, int(places.max(initial=-1)) + 1)
    groups = np.split(order, starts[1:-1]) if len(rows) else []
    return [(label_text(times, group[0]), rows[group].tolist()) for group in groups]


def _refuse_strays(new: Sketch, rows: Array, old_counts: list[int]) -> None:
    """A night's file often has a few lines of the night before, which would replace all of it."""
    counts, sizes = new.by_row(new.counts), np.abs(new.by_row(new.totals))
    for row, old in zip(rows, old_counts, strict=True):
        others = new.calendar.series == new.calendar.series[row]
        if 2 * counts[row] < old and any(x[row] < x[others].max() / 20 for x in (counts, sizes)):
            raise CoordsimError(
                f"row {label_text(new.labels, row)} has {old:,} keys, and these lines would leave "
                f"it {counts[row]:,}; they look like strays of another night. Leave them out, or "
                "if they are all of that row, drop it first"
            )
