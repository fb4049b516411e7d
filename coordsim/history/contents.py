"""Reading one state of a history: its rows, or single parts of them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.errors import CoordsimError, quietly, setting, warn
from coordsim.history import version_1
from coordsim.history.manifest import Manifest, read_file, read_manifest
from coordsim.history.parts import Part
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import index_labels, label_places, label_text
from coordsim.labels.unifying import unify_labels
from coordsim.layout import WHOLE_BITS
from coordsim.parallel import ordered_map
from coordsim.reading.some_rows import RowChoice
from coordsim.sampling.keyless import alike_in_bits, too_few_bits
from coordsim.sampling.pool import stack
from coordsim.sampling.sketch import Sketch, assemble
from coordsim.sampling.stored_form import pool_in_file, read_sketch, without_rows
from coordsim.sampling.stored_types import labels_from_json
from coordsim.storage.places import Place
from coordsim.storage.sample_file import read_sample_file

REQUESTS = 16  # at once, to object storage
Result = TypeVar("Result")


class MissingFile(CoordsimError):
    """A listed file is gone or has changed: by damage, or by a writer that has moved on."""


class Contents:
    """What a manifest lists. Parts are numbered in its order, and files are read when needed."""

    def __init__(self, folder: Place, manifest: Manifest) -> None:
        self.folder = folder
        self.manifest = manifest
        self.files: list[str] = manifest.parts["file"]  # of each part
        self.fetched: dict[str, bytes | None] = {}
        self._sketches: dict[str, Sketch] = {}
        # The model has the history's settings and types, and no rows.
        self.model = None if manifest.header is None else without_rows(manifest.header)
        self.labels = pa.nulls(0)  # of each part
        if self.model is not None:
            self.labels = labels_from_json(manifest.parts["label"], self.model.labels.type)

    def begun_model(self) -> Sketch:
        if self.model is None:
            raise CoordsimError(f"there is no history at {self.folder}; `coordsim add` begins one")
        return self.model

    @cached_property
    def _part_rows(self) -> Array:
        return label_places(self.labels, self.begun_model().layout.orders)

    @cached_property
    def calendar(self) -> Calendar:
        rows = self.labels.take(np.unique(self._part_rows, return_index=True)[1])
        return self.begun_model().layout.calendar(rows)

    def parts_of(self, choose: RowChoice) -> Array:
        return np.flatnonzero(np.isin(self._part_rows, choose(self.calendar)))

    def parts_under(self, labels: pa.Array) -> dict[int, list[int]]:
        """For each position in `labels` whose row the history has, that row's parts."""
        rows = index_labels(*unify_labels([self.labels, labels]))
        parts = defaultdict(list)
        for part in np.flatnonzero(rows >= 0).tolist():
            parts[int(rows[part])].append(part)
        return dict(parts)

    def by_file(self, parts: Iterable[int]) -> dict[str, list[int]]:
        members = defaultdict(list)
        for part in parts:
            members[self.files[part]].append(part)
        return dict(members)

    def fetch(self, parts: Iterable[int]) -> list[int]:
        """Read the files of these parts, and return the parts whose files are sound."""
        parts = list(parts)
        names = [name for name in self.by_file(parts) if name not in self.fetched]
        threads = 1 if self.folder.is_local else REQUESTS
        contents = ordered_map(lambda name: read_file(self.folder, name), names, threads)
        self.fetched.update(zip(names, contents, strict=True))
        return [part for part in parts if self.fetched[self.files[part]] is not None]

    def require(self, parts: Sequence[int]) -> None:
        faulty = sorted(set(parts) - set(self.fetch(parts)))
        if not faulty:
            return
        message = f"{self.folder / self.files[faulty[0]]} is missing or damaged"
        if len(faulty) > 1:
            message += f", and so are {len(faulty) - 1:,} more parts"
        raise MissingFile(
            f"{message}. It holds row {label_text(self.labels, faulty[0])}: restore the file, drop "
            f"that row, or add it again with {setting('existing', 'replace')}. Other rows can "
            "still be read by naming them"
        )

    def sketch_of_file(self, part: int) -> Sketch:
        """All that is in this part's file, which has been fetched."""
        name = self.files[part]
        if name not in self._sketches:
            sketch = read_sketch(self.folder / name, self.fetched[name])
            origins = sketch.origins or version_1.origins(self.manifest, part, len(sketch.sizes))
            self._sketches[name] = replace(sketch, origins=origins)
        return self._sketches[name]

    def read_parts(self, parts: Sequence[int]) -> list[Part]:
        self.require(parts)
        indices = self.manifest.parts["index"]
        return [Part(self.sketch_of_file(part), indices[part]) for part in parts]

    def read_rows(self, choose: RowChoice | None) -> Sketch:
        model = self.begun_model()
        with quietly():  # the query itself will warn
            parts = self.parts_of(choose).tolist() if choose else range(len(self.files))
        self.require(parts)
        pools = []
        extents = []
        paths = []
        layout = model.layout
        for name, members in self.by_file(parts).items():
            path = self.folder / name
            table, header = read_sample_file(path, self.fetched.pop(name))
            pool, of_file = pool_in_file(table, header, model.layout)
            bits = header.get("seed_bits", WHOLE_BITS)  # fewer if it came from a compact file
            layout = replace(layout, seed_bits=min(layout.seed_bits, bits))
            origins = pool.origins or version_1.origins(self.manifest, members[0], len(of_file))
            pool = replace(pool, origins=origins)
            indices = [self.manifest.parts["index"][part] for part in members]
            if indices != list(range(len(of_file))):
                pool = pool.take(np.array(indices))
            pools.append(replace(pool, labels=self.labels.take(members)))
            extents.append(of_file[indices])
            paths.append(str(path))
        if not pools:
            return model
        if fault := too_few_bits(pools, layout):
            warn(f"{fault}, so some keys may be taken for others; read or copy such rows apart")
        pool = stack(alike_in_bits(pools, layout, model.ranking))
        return assemble(pool, layout, model.ranking, np.concatenate(extents), tuple(paths))


def in_one_state(folder: Place, read: Callable[[Contents], Result]) -> Result:
    """What `read` gives. If a writer deletes a file meanwhile, it is given the next state."""
    contents = Contents(folder, read_manifest(folder))
    while True:
        try:
            return read(contents)
        except MissingFile:
            later = Contents(folder, read_manifest(folder))
            if later.manifest.revision == contents.manifest.revision:
                raise
            later.fetched = {name: data for name, data in contents.fetched.items() if data}
            contents = later


def read_history(folder: Place, choose: RowChoice | None) -> Sketch:
    return in_one_state(folder, lambda contents: contents.read_rows(choose))
