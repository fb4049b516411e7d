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

from coordsim.errors import CoordsimError
from coordsim.jit import Array, kernel, stands_in_for
from coordsim.reading.arrays import scratch
from coordsim.sampling.selection import add_arrays, add_exactly, group_by_row

PARTS = 256
MEMORY_BYTES = 256 * 2**20
CALL_LINES = 2**19  # about the most that one call of a kernel sums
LINE = np.dtype([("hash", np.uint64), ("value", np.float64), ("row", np.int32)])
# A line in row -1 - c carries a fingerprint of its key's kept column c, which must not vary.


@kernel
def _split(row_of_code: Array, codes: Array, hashes: Array, values: Array, out: Array) -> Array:
    starts = np.zeros(PARTS + 1, np.int64)
    for i in range(len(values)):
        starts[(hashes[i] >> np.uint64(56)) + np.uint64(1)] += values[i] != 0
    starts = np.cumsum(starts)
    free = starts.astype(np.uint64)
    for i in range(len(values)):
        if values[i] != 0:
            part = hashes[i] >> np.uint64(56)
            line = out[free[part]]
            line["hash"], line["value"] = hashes[i], values[i]
            line["row"] = row_of_code[np.uint32(codes[i])]
            free[part] += np.uint64(1)
    return starts


@stands_in_for(_split, steps=4)
def _split_by_numpy(
    row_of_code: Array, codes: Array, hashes: Array, values: Array, out: Array
) -> Array:
    lines = np.flatnonzero(values)
    order, starts = group_by_row((hashes[lines] >> np.uint64(56)).astype(np.int32), PARTS)
    lines, out = lines[order], out[: len(lines)]
    out["hash"], out["value"], out["row"] = hashes[lines], values[lines], row_of_code[codes[lines]]
    return starts


@kernel
def _first_slot(row: int, key: np.uint64) -> np.uint64:
    return (key + np.uint64(row) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(20)


@kernel
def _index(slots: Array, rows: Array, hashes: Array, count: int) -> None:
    mask = np.uint64(len(slots) - 1)
    for at in range(count):
        slot = _first_slot(rows[at], hashes[at]) & mask
        while slots[slot]:
            slot = (slot + np.uint64(1)) & mask
        slots[slot] = at + 1


@kernel
def _add(lines: Array, slots: Array, rows: Array, hashes: Array, sums: Array, count: int) -> int:
    """An open-addressed table: a slot holds 0, or one more than the index of its entry."""
    mask, one = np.uint64(len(slots) - 1), np.uint64(1)
    for i in range(len(lines)):
        row, key, value = lines[i]["row"], lines[i]["hash"], lines[i]["value"]
        slot = _first_slot(row, key) & mask
        at = np.uint64(slots[slot])
        while at and (hashes[at - one] != key or rows[at - one] != row):
            slot = (slot + one) & mask
            at = np.uint64(slots[slot])
        if at == 0:
            rows[count], hashes[count], sums[count, 0], sums[count, 1] = row, key, value, 0.0
            count += 1
            slots[slot] = count
        elif row >= 0:
            at -= one
            sums[at, 0], sums[at, 1] = add_exactly(sums[at, 0], sums[at, 1], value)
        elif sums[at - one, 0] != value:
            sums[at - one, 0] = np.nan
    return count


@kernel
def _add_once(lines: Array, slots: Array, rows: Array, hashes: Array, sums: Array) -> int:
    """`_add` for an empty table whose slots are not used again."""
    return _add(lines, slots, rows, hashes, sums, 0 * len(lines))  # a literal 0 compiles anew


@stands_in_for(_add_once, steps=15)
def _add_by_sorting(lines: Array, slots: Array, rows: Array, hashes: Array, sums: Array) -> int:
    order = np.lexsort((lines["row"], lines["hash"]))
    row, key, values = lines["row"][order], lines["hash"][order], lines["value"][order]
    new = np.ones(len(lines), bool)
    new[1:] = (row[1:] != row[:-1]) | (key[1:] != key[:-1])
    starts = np.flatnonzero(new)
    count, repeats = len(starts), np.diff(starts, append=len(lines))
    rows[:count], hashes[:count] = row[starts], key[starts]
    sums[:count, 0], sums[:count, 1] = values[starts], 0.0
    at = np.arange(count)
    for turn in range(1, repeats.max(initial=0)):  # every key's second line, then its third
        at = at[repeats[at] > turn]
        before, value = sums[at, 0], values[starts[at] + turn]
        high, sums[at, 1] = add_arrays(before, sums[at, 1], value)
        sums[at, 0] = np.where(rows[at] >= 0, high, np.where(before == value, value, np.nan))
    return count


def _rounded(sums: Array) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        totals: Array = sums[:, 0] + sums[:, 1]
    if not np.isfinite(totals).all():  # what an overflow lost is NaN
        np.copyto(totals, sums[:, 0], where=np.isinf(sums[:, 0]))
    return totals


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
        starts = _split(row_of_code, codes, hashes, values, lines)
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
        """The lines of these parts in few arrays, since threads take turns between kernels."""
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
        width = min(PARTS, 1 + PARTS * 60_000 // (lines + 1))
        return [range(start, min(start + width, PARTS)) for start in range(0, PARTS, width)]

    def totals(self, parts: range) -> tuple[Array, Array, Array]:
        """The row, key hash and total of each distinct (row, key) in these parts."""
        runs = self._lines(parts)
        lines = next(runs)
        slots, rows, hashes, sums = _table(len(lines))
        count = _add_once(lines, slots, rows, hashes, sums)
        room = 0  # in a table whose slots can be used again
        for lines in runs:
            if count + len(lines) > room:
                room = 2 * (count + len(lines))
                old = rows[:count], hashes[:count], sums[:count]
                slots, rows, hashes, sums = _table(room)
                rows[:count], hashes[:count], sums[:count] = old
                _index(slots, rows, hashes, count)
            count = _add(lines, slots, rows, hashes, sums, count)
        return rows[:count], hashes[:count], _rounded(sums[:count])


def _table(capacity: int) -> tuple[Array, Array, Array, Array]:
    # Sparse slots make the first probe nearly always the last.
    slots = np.zeros(2 << capacity.bit_length(), np.int32)
    return (
        slots,
        np.empty(capacity, np.int32),
        np.empty(capacity, np.uint64),
        np.empty((capacity, 2)),
    )
