"""Sums repeated (row, key) lines in bounded memory.

Lines are split by key hash into parts that are summed one at a time, each small enough for the
processor's cache. Past a fixed size they wait in temporary files that have no name, so nothing is
left behind however the process ends. Whenever summing the lines so far would shrink them to a
quarter, that is done at once. So their size follows the distinct pairs, and not the lines.
"""

import math
import tempfile
import threading
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, NamedTuple

import numpy as np

from coordsim.arrays import scratch
from coordsim.core import Array
from coordsim.core.tables import LINE, PARTS, Totals, split
from coordsim.errors import CoordsimError

MEMORY_BYTES = 256 * 2**20
CALL_LINES = 2**19  # about the most to sum at once
FIRST_LOOK = 2**19  # lines, at which they are first tested for shrinking
SHRINKING = 4
# A line in row -1 - c carries a fingerprint of its key's attribute c, which must not vary.


class _SpillFile:
    """It lasts as long as this object."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._lock = threading.Lock()
        self._size = 0
        weakref.finalize(self, _close, self._file)

    def append(self, lines: Array) -> int:
        with self._lock:
            first = self._size // LINE.itemsize
            self._file.seek(self._size)
            self._size += self._file.write(lines.view(np.uint8).data)
            self._file.flush()
        return first

    def __getitem__(self, span: slice) -> bytes:
        with self._lock:
            self._file.seek(span.start)
            return self._file.read(span.stop - span.start)


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # a full disk has been reported already
        file.close()


class _Chunk(NamedTuple):
    stored: memoryview | _SpillFile
    starts: Array  # of each part, in lines

    @property
    def lines(self) -> int:
        return int(self.starts[-1] - self.starts[0])


class Summer:
    """Takes lines from any thread, then gives each part's totals."""

    def __init__(self, lines: int | None) -> None:
        # If the lines may not all fit, holding many of them would only raise the peak.
        may_fit = (lines or 0) * LINE.itemsize <= MEMORY_BYTES
        self._room = MEMORY_BYTES if may_fit else MEMORY_BYTES // 8
        self._chunks: list[_Chunk] = []
        self._files: dict[int, _SpillFile] = defaultdict(_SpillFile)  # by thread
        self._lines = 0
        self._next_look: float = FIRST_LOOK
        self._lock = threading.Lock()

    def close(self) -> None:
        self._chunks.clear()
        self._files.clear()

    def add(self, row_of_code: Array, codes: Array, hashes: Array, values: Array) -> None:
        lines = scratch(len(values), LINE)
        starts = split(row_of_code, codes, hashes, values, lines)
        with self._lock:
            self._lines += int(starts[-1])
            fits = self._lines * LINE.itemsize <= self._room
        chunk = _Chunk(lines.view(np.uint8).data, starts) if fits else self._spill(lines, starts)
        with self._lock:
            self._chunks.append(chunk)
            if self._lines < self._next_look:
                return
            self._next_look = math.inf  # one thread at a time
        self._shrink_if_it_pays()
        self._next_look = max(FIRST_LOOK, 2 * self._lines)

    def add_totals(self, totals: Totals) -> None:
        rows, hashes, values = totals.terms()
        self.add(rows, np.arange(len(rows), dtype=np.int32), hashes, values)

    def _spill(self, lines: Array, starts: Array) -> _Chunk:
        try:
            spill = self._files[threading.get_ident()]
            return _Chunk(spill, starts + spill.append(lines[: starts[-1]]))
        except OSError as error:
            folder = tempfile.tempdir or "a temporary folder"  # None if no folder is writable
            raise CoordsimError(
                f"summing repeated keys needs up to {LINE.itemsize} bytes a line in "
                f"{folder}: {error.strerror}. Point TMPDIR at a writable folder with room, or "
                "set aggregated=True if no (row, key) repeats"
            ) from None

    def _shrink_if_it_pays(self) -> None:
        """One part is a random sample of the keys, so it tells what all would shrink to."""
        chunks = list(self._chunks)
        lines = sum(chunk.lines for chunk in chunks)
        if SHRINKING * PARTS * len(_totals(chunks, range(1)).terms()[0]) > lines:
            return
        with self._lock:
            del self._chunks[: len(chunks)]
            self._lines -= lines
            self._files = defaultdict(_SpillFile)  # so that the old ones can go
        for parts in _groups_of_parts(lines):
            self.add_totals(_totals(chunks, parts))

    def groups_of_parts(self) -> list[range]:
        return _groups_of_parts(self._lines)

    def totals(self, parts: range) -> tuple[Array, Array, Array]:
        """The row, key hash and total of each distinct (row, key) in these parts."""
        return _totals(self._chunks, parts).listed()


def _groups_of_parts(lines: int) -> list[range]:
    """Parts to sum together: small inputs need few calls."""
    width = min(PARTS, 1 + PARTS * 30_000 // (lines + 1))
    return [range(start, min(start + width, PARTS)) for start in range(0, PARTS, width)]


def _totals(chunks: list[_Chunk], parts: range) -> Totals:
    totals = Totals()
    for lines in _lines_of(chunks, parts):
        totals.add(lines)
    return totals


def _lines_of(chunks: list[_Chunk], parts: range) -> Iterator[Array]:
    """The lines of these parts in few arrays, since threads take turns between calls."""
    held = list[bytes | memoryview]()
    size = 0
    for stored, starts in chunks:
        start = starts[parts.start].item()
        end = starts[parts.stop].item()
        if held and size + end - start > CALL_LINES:
            yield np.frombuffer(b"".join(held), LINE)
            held = []
            size = 0
        if end > start:
            held.append(stored[start * LINE.itemsize : end * LINE.itemsize])
            size += end - start
    yield np.frombuffer(b"".join(held), LINE)
