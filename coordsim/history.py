"""`History`: a folder of samples that grows by a night at a time."""

import json
import os
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

import xxhash

from coordsim.api import merge, sample
from coordsim.display.text import listed_words
from coordsim.errors import CoordsimError, check_choice, flag_of, quietly, unknown, warn
from coordsim.labels.calendar import Calendar
from coordsim.labels.indexing import label_list, sorted_distinct
from coordsim.monitoring.agenda import Agenda
from coordsim.monitoring.verdict import Checker, Verdict
from coordsim.queries.sides import find_each_row
from coordsim.reading.adapters.files import File, reading
from coordsim.reading.adapters.paths import files_of, is_pipe
from coordsim.reading.options import READ_FIELDS, ReadOptions
from coordsim.samples import By, Samples
from coordsim.sampling.merging import EXISTING
from coordsim.sampling.schemes import Rule
from coordsim.sampling.stored_history import Contents, read_history, with_rows, without_parts
from coordsim.storage.atomic import PathLike
from coordsim.storage.manifest import Manifest, commit, is_history, locked, read_manifest
from coordsim.storage.places import Place
from coordsim.storage.sample_file import is_sample_file

_SAMPLING = {"scheme": None, "k": None, "threshold": None, "salt": 0, "power": 1.0}
_OF_ONE_CALL = ("label", "aggregated", "threads", "client")
_Options = dict[str, Any]
_Marks = dict[File, str]  # see `_mark_of`
MARKED_BYTES = 1 << 18  # at each end of a file


class History:
    """A folder of samples to which rows are added, and from which they are dropped.

    A change is whole or absent, even if its process is killed, and costs about the same however
    long the history is. `coordsim.load` opens all of it.

    Parameters
    ----------
    folder : a path, or a URL such as "s3://bucket/visits". The first `add` makes it.

    Examples
    --------
    >>> import coordsim, pandas as pd, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> history = coordsim.History(folder.name)
    >>> night = pd.DataFrame({"page": ["home", "home", "help"]})
    >>> history.add(night, key="page", every="day", label="2024-01-30")
    [datetime.date(2024, 1, 30)]
    >>> _ = history.add(night[:1], label="2024-01-31")
    >>> _ = history.add(night[2:], label="2024-01-31", existing="add")  # late lines
    >>> coordsim.load(folder.name).changes()["value"].tolist()
    [1.0]
    >>> folder.cleanup()
    """

    def __init__(self, folder: PathLike) -> None:
        self._folder = Place.of(folder, "the history")

    def add(self, source: Any, existing: str = "error", **options: Any) -> list[Any]:
        """Sample some data, and add its rows.

        Parameters
        ----------
        source : what `coordsim.sample` takes. `Samples`, sample files or another history are added
            as they are.
        existing : what becomes of a row that is already there. "error" refuses all of the data,
            "replace" is for a rerun, and "add" sums the two, for late lines. A file that was
            already added is not added again, and neither is data that gives the same sample.
        **options : those of `coordsim.sample`. The first call fixes them, so later ones need none.
            Only `label`, `aggregated`, `threads` and `client` belong to one call.

        Returns
        -------
        The labels of the rows that were added or changed.
        """
        check_choice("existing", existing, EXISTING)
        for name in options.keys() - {*READ_FIELDS, *_SAMPLING, *_OF_ONE_CALL}:
            raise unknown("option", name, [*READ_FIELDS, *_SAMPLING, *_OF_ONE_CALL], "add")
        manifest, files, fixed = read_manifest(self._folder), _files_in(source), None
        given = {name: value for name, value in options.items() if value is not None}
        if isinstance(source, list | tuple) and len(source) == 1:
            source = source[0]
        is_sampled = isinstance(source, Samples) or _is_history(source)
        if not (is_sampled or (files and is_sample_file(files[0].path))):
            fixed = self._settled(manifest, given)
        elif names := given.keys() - {"threads", "client"}:
            raise CoordsimError(f"these are samples already; leave out {', '.join(names)}")
        marks = {file: _mark_of(file, fixed | given if fixed else {}) for file in files}
        options = fixed | _key_types(manifest) | given if fixed else {}
        if existing != "add" or not {*marks.values()} & {*chain(*manifest.inputs.values())}:
            return self._add(source, existing, options, fixed, marks)
        changed = []
        for group in _yet_to_add(manifest, marks):
            changed += self._add([file.path for file in group], existing, options, fixed, group)
        return list(dict.fromkeys(changed))

    def _add(
        self, source: Any, existing: str, options: _Options, fixed: _Options | None, marks: _Marks
    ) -> list[Any]:
        """With no `fixed` options, the source is samples already."""
        if fixed is None:
            samples = merge([file.path for file in marks] or [source], existing=existing)
        else:
            samples = sample(source, **options)
        if not samples.rows:
            warn("the data has no lines, so nothing is added")
            return []
        with locked(self._folder):
            old = read_manifest(self._folder)
            if fixed is not None and old.options not in (None, fixed):  # another writer came first
                self._settled(old, fixed)
            new, contents, rows = with_rows(
                self._folder, old, samples._sketch, existing, [*marks.values()]
            )
            if contents:
                commit(self._folder, old, replace(new, options=old.options or fixed), contents)
        return rows

    def drop(self, rows: Any) -> list[Any]:
        """Delete some rows for good.

        Parameters
        ----------
        rows : a row, a list of rows, or a range, which may be open: "..2023-12-31". A range that
            holds no row drops nothing.

        Returns
        -------
        The labels of the rows that were dropped.
        """
        if rows is None:
            raise CoordsimError("name a row, a list of rows or a range")
        if any(
            str(row).strip() == ".." for row in (rows if isinstance(rows, list | tuple) else [rows])
        ):
            # A script's "..$cutoff" is that when its variable is empty.
            raise CoordsimError('".." would drop every row; give the range an end')
        Contents(self._folder, read_manifest(self._folder))  # before the lock makes any folder
        with locked(self._folder):
            contents = Contents(self._folder, old := read_manifest(self._folder))
            parts = contents.parts_of(lambda calendar: find_each_row(calendar, rows, True))
            if len(parts):
                commit(self._folder, old, without_parts(old, parts), {})
        return label_list(sorted_distinct(contents.labels.take(parts)))

    def load(self, rows: Any = None) -> Samples:
        """Read some rows, and no others.

        Parameters
        ----------
        rows : as in `Samples.select`. By default, all of them.
        """
        return Samples(read_history(self._folder, lambda calendar: find_each_row(calendar, rows)))

    def check(
        self,
        row: Any = None,
        max_score: float = 5,
        *,
        along: By | None = None,
        complete: bool = False,
    ) -> Verdict:
        """As `Samples.check`, reading only the rows that it needs."""
        agendas: list[Agenda] = []

        def needed(calendar: Calendar) -> list[int]:
            agendas.append(Agenda(calendar.running_along(along), row))
            return agendas[-1].needed

        sketch = read_history(self._folder, needed)
        agendas[-1].calendar.warn_if_in_doubt()
        return Checker(sketch, agendas[-1], max_score, complete).verdict()

    def __repr__(self) -> str:
        return f"History({str(self._folder)!r})"

    def _settled(self, manifest: Manifest, given: dict[str, Any]) -> dict[str, Any]:
        """The options that are fixed, once those given are seen to agree with them."""
        given = {name: value for name, value in given.items() if name not in _OF_ONE_CALL}
        if manifest.options is None:
            return _in_one_form(given)
        fixed = _in_one_form(manifest.options)
        for name in given.keys() - {"key_type"}:  # the keys' types are compared once they are read
            was, now = manifest.options.get(name), given[name]
            if name == "timezone" and (was, now) == (None, "UTC"):  # that only confirms it
                continue
            try:
                with_it = _in_one_form(manifest.options | {name: now})
            except CoordsimError:
                with_it = {}
            if with_it != fixed:
                raise CoordsimError(
                    f"{name} ({flag_of(name)}) differs: {self._folder} was begun "
                    f"{'without it' if was is None else f'with {was!r}'}, not with {now!r}. "
                    "Leave it out, or copy the rows to a new history (coordsim add NEW OLD), whose "
                    "options the next data will fix"
                )
        return manifest.options


def _in_one_form(options: dict[str, Any]) -> dict[str, Any]:
    """Checked, with the defaults of sampling filled in, and as JSON gives them back."""
    rule = Rule.checked(*(options.get(name, default) for name, default in _SAMPLING.items()))
    to_read = asdict(ReadOptions(**{n: x for n, x in options.items() if n in READ_FIELDS}))
    to_read["week_start"] = to_read["every"] and (to_read["week_start"] or "monday")
    sampling = {"k": rule.k or None, "threshold": rule.threshold or None, "salt": rule.salt}
    settled = to_read | sampling | {"scheme": rule.scheme.name, "power": rule.power}
    return dict(json.loads(json.dumps({n: x for n, x in settled.items() if x is not None})))


def _key_types(manifest: Manifest) -> dict[str, Any]:
    """Text keys stay text on a night when all of them happen to be digits."""
    if not manifest.header or not manifest.options or "key_type" in manifest.options:
        return {}
    named = zip(manifest.options.get("key", ()), manifest.header["key_types"], strict=False)
    return {"key_type": [f"{name}=text" for name, kind in named if kind == "text"]}


def _is_history(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and is_history(Place.of(source, "the source"))


def _files_in(source: Any) -> list[File]:
    """None for a pipe, which can be read only once, and none for a history."""
    paths = source if isinstance(source, list | tuple) else [source]
    if any(is_pipe(path) or _is_history(path) for path in paths):
        return []
    with quietly():  # reading them will warn
        return files_of(source)


def _yet_to_add(manifest: Manifest, marks: _Marks) -> list[_Marks]:
    """The new files, after each group of files whose lines a rerun has undone in part.

    Sampled together as before, such a group is recognised in the rows that still have it.
    """
    given, added = {*marks.values()}, {*chain(*manifest.inputs.values())}
    groups = [{*manifest.inputs[x]} for x in manifest.undone if given >= {*manifest.inputs[x]}]
    groups += [given - added] if given - added else []
    if skipped := [file.name for file, mark in marks.items() if mark not in {*chain(*groups)}]:
        warn(
            f"already added, under this name or another: {listed_words(skipped)}; "
            + ("only the other files are added" if groups else "nothing has changed")
        )
    return [{file: mark for file, mark in marks.items() if mark in group} for group in groups]


def _mark_of(file: File, options: dict[str, Any]) -> str:
    """What tells a file from others under any name: its size and ends, and what names its row."""
    row = None if options.get("row") or not options else str(options.get("label", file.stem()))
    with reading(file), file.open() as stream:
        size = stream.size()
        ends = [
            stream.read_at(min(size, MARKED_BYTES), at) for at in (0, max(size - MARKED_BYTES, 0))
        ]
    return xxhash.xxh3_64_hexdigest(
        b"".join([ascii((size, row, file.constants())).encode(), *ends])
    )
