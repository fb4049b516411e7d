"""Sums repeated (row, key) lines in bounded memory.

Lines are split by key hash into parts that are summed one at a time, each small enough for the
processor's cache. Past a fixed size they wait in temporary files that have no name, so nothing is
left behind however the process ends.
"""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from coordsim.arrays import scratch
from coordsim.core import Array
from coordsim.core.tables import LINE, PARTS, Totals, split
from coordsim.errors import CoordsimError

MEMORY_BYTES = 256 * 2**20
CALL_LINES = 2**19  # about the most to sum at once
# A line in row -1 - c carries a fingerprint of its key's attribute c, which must not vary.


class _SpillFile:
    """Written by one thread, and then read by any."""

    def __init__(self) -> None:
        self.file, self._lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115

    def append(self, lines: Array) -> int:
        first = self.file.tell() // LINE.itemsize
        self.file.write(lines.view(np.uint8).data)
        self.file.flush()
        return first

    def __getitem__(self, span: slice) -> bytes:
        with self._lock:
            self.file.seek(span.start)
            return self.file.read(span.stop - span.start)


class Summer:
    """Takes lines from any thread, then gives each part's totals."""

    def __init__(self, lines: int | None) -> None:
        # If the lines will not all fit, holding some of them would only raise the peak.
        self._room = MEMORY_BYTES if (lines or 0) * LINE.itemsize <= MEMORY_BYTES else 0
        self._chunks: list[tuple[memoryview | _SpillFile, Array]] = []  # with where parts start
        self._files: dict[int, _SpillFile] = defaultdict(_SpillFile)  # by thread
        self._bytes = 0
        self._lock = threading.Lock()

    def close(self) -> None:
        self._chunks.clear()
        for spill in self._files.values():
            with suppress(OSError):  # a full disk has been reported already
                spill.file.close()

    def add(self, row_of_code: Array, codes: Array, hashes: Array, values: Array) -> None:
        lines = scratch(len(values), LINE)
        starts = split(row_of_code, codes, hashes, values, lines)
        with self._lock:
            self._bytes += lines.nbytes
            fits = self._bytes <= self._room
        if fits:
            self._chunks.append((lines.view(np.uint8).data, starts))
            return
        try:
            spill = self._files[threading.get_ident()]
            self._chunks.append((spill, starts + spill.append(lines[: starts[-1]])))
        except OSError as error:
            folder = tempfile.tempdir or "a temporary folder"  # None if no folder is writable
            raise CoordsimError(
                f"summing repeated keys needs {LINE.itemsize} bytes a line in "
                f"{folder}: {error.strerror}. Point TMPDIR at a writable folder with room, or "
                "set aggregated=True if no (row, key) repeats"
            ) from None

    def _lines(self, parts: range) -> Iterator[Array]:
        """The lines of these parts in few arrays, since threads take turns between calls."""
        held, size = list[bytes | memoryview](), 0
        for stored, starts in self._chunks:
            start, end = starts[parts.start].item(), starts[parts.stop].item()
            if held and size + end - start > CALL_LINES:
                yield np.frombuffer(b"".join(held), LINE)
                held, size = [], 0
            if end > start:
                held.append(stored[start * LINE.itemsize : end * LINE.itemsize])
                size += end - start
        yield np.frombuffer(b"".join(held), LINE)

    def groups_of_parts(self) -> list[range]:
        """Parts to sum together: small inputs need few calls."""
        lines = self._bytes // LINE.itemsize
        width = min(PARTS, 1 + PARTS * 30_000 // (lines + 1))
        return [range(start, min(start + width, PARTS)) for start in range(0, PARTS, width)]

    def totals(self, parts: range) -> tuple[Array, Array, Array]:
        """The row, key hash and total of each distinct (row, key) in these parts."""
        totals = Totals()
        for lines in self._lines(parts):
            totals.add(lines)
        return totals.listed()
