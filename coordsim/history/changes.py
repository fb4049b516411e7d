"""What a change does to a history: the files that it writes, and the manifest that lists them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from coordsim.core import Array
from coordsim.core.tables import counting_order
from coordsim.errors import CoordsimError, setting
from coordsim.history import version_1
from coordsim.history.contents import Contents
from coordsim.history.manifest import HISTORY_VERSION, PART_FIELDS, Manifest, file_name
from coordsim.history.options import Options, holds_keys
from coordsim.history.parts import Part
from coordsim.labels.indexing import from_columns, label_places, label_text, sorted_distinct
from coordsim.labels.periods import Period
from coordsim.labels.texts import refuse_one_day_twice
from coordsim.labels.unifying import unify_labels
from coordsim.layout import WHOLE_BITS
from coordsim.sampling.key_tables import widest
from coordsim.sampling.merging import common_layout, of_one_kind, pool_in
from coordsim.sampling.relabelling import select, select_parts
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.sampling.stored_form import file_form, header_of
from coordsim.sampling.stored_types import labels_as_json
from coordsim.storage.sample_file import read_sample_file, sample_bytes


@dataclass(frozen=True)
class Amendment:
    contents: Contents  # the state that it is made to
    model: Sketch  # the history's settings and types, afterwards
    removed: Sequence[int] = ()  # parts of the history
    new: Sketch | None = None  # the parts to add
    options: Options | None = None  # to fix, unless some are fixed already

    @property
    def is_empty(self) -> bool:
        return self.new is None and not self.removed


@dataclass
class Draft:
    """A change, ready to be written."""

    manifest: Manifest
    files: dict[str, bytes] = field(default_factory=dict)
    freed: list[str] = field(default_factory=list)  # files that hold only parts that are removed


def draft_of(change: Amendment, revision: str) -> Draft:
    contents = change.contents
    old = change.contents.manifest
    parts: dict[str, list[Any]] = {name: list(old.parts[name]) for name in PART_FIELDS}
    if len(contents.labels) and contents.labels.type != change.model.labels.type:
        in_new_type = [contents.labels] + ([change.new.labels] if change.new else [])
        parts["label"] = labels_as_json(unify_labels(in_new_type)[0])
    files: dict[str, bytes] = {}

    def write(piece: Sketch) -> str:
        content = sample_bytes(*file_form(piece, compact=False))
        name = file_name(label_text(_times(piece), 0), revision, content)
        files[name] = content
        return name

    kept = np.delete(np.arange(len(contents.files)), list(change.removed)).tolist()
    for members in _to_write_again(change, kept):
        members.sort(key=old.parts["index"].__getitem__)
        indices = np.array([old.parts["index"][part] for part in members])
        name = write(select_parts(contents.sketch_of_file(members[0]), indices))
        for index, part in enumerate(members):
            parts["file"][part] = name
            parts["index"][part] = index
    if change.removed:
        parts = {name: [items[part] for part in kept] for name, items in parts.items()}
    pieces = _by_time(change.new) if change.new else []
    for piece in pieces:
        indices_of_piece = range(len(piece.sizes))
        parts["label"] += labels_as_json(piece.part_labels)
        parts["file"] += [write(piece)] * len(indices_of_piece)
        parts["index"] += indices_of_piece
        parts["batch"] += [Part(piece, index).origin.batch for index in indices_of_piece]
    options = old.options or change.options
    manifest = Manifest(HISTORY_VERSION, revision, options, header_of(change.model), parts)
    freed = contents.by_file(change.removed).keys() - {contents.files[part] for part in kept}
    return Draft(manifest, files, sorted(freed))


def _to_write_again(change: Amendment, kept: list[int]) -> list[list[int]]:
    """The parts that stay in each file that must change. A damaged file stays as it is."""
    contents = change.contents
    touched = set(contents.by_file(change.removed))
    if contents.manifest.format_version == 1:
        touched |= _files_to_upgrade(contents)
    staying = [part for part in kept if contents.files[part] in touched]
    return list(contents.by_file(contents.fetch(staying)).values())


def _files_to_upgrade(contents: Contents) -> set[str]:
    """Version 1 left removed parts in shared files, and kept marks only in the manifest."""
    names = set()
    for name, members in contents.by_file(contents.fetch(range(len(contents.files)))).items():
        header = read_sample_file(contents.folder / name, contents.fetched[name])[1]
        has_removed_parts = len(header["rows"]["label"]) > len(members)
        if has_removed_parts or version_1.marks_of_part(contents.manifest, members[0]):
            names.add(name)
    return names


def _times(sketch: Sketch) -> pa.Array:
    calendar = sketch.calendar
    columns = calendar.time_columns
    return from_columns([calendar.columns[at] for at in columns], list(map(str, columns)))


def _by_time(sketch: Sketch) -> list[Sketch]:
    """The rows that go in each file: those of one time, such as all sites of a night."""
    places = label_places(_times(sketch))
    order, starts = counting_order(places, int(places.max()) + 1)
    groups: list[Array] = np.split(order, starts[1:-1])
    return [sketch] if len(groups) == 1 else [select(sketch, rows.tolist()) for rows in groups]


def conformed(contents: Contents, new: Sketch) -> tuple[Sketch, Sketch]:
    """The history's next model, and `new` in its names and types.

    Refuses rows that could not be read with the rest.
    """
    old = contents.model or replace(select(new, []), origins=())
    if old.layout.has_keys and not new.layout.has_keys:
        raise holds_keys(contents.folder)
    old, new = of_one_kind([old, new])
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
    refuse_one_day_twice(sorted_distinct(pa.concat_arrays([held, added])))
    if added.type != new.labels.type or layout != new.layout:
        new = assemble(replace(pool, labels=added), layout, new.ranking, new.extents)
    kinds = {}
    for name, cells in zip(new.keys.column_names, new.keys, strict=True):
        known = {old.keys[name].type}
        if cells.null_count < len(cells):
            known.add(cells.type)
        kinds[name] = widest(name, known - {pa.null()} or {pa.null()})
    layout = replace(layout, seed_bits=WHOLE_BITS)  # each file has its own
    model = replace(old, layout=layout, part_labels=added[:0], keys=pa.schema(kinds).empty_table())
    return model, new
