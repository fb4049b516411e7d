"""A source that holds the keys of its first pieces, which saves reading those a second time."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa

from coordsim.reading.batches import Batch, Piece, Source

HELD_BYTES = 1 << 27


class _Room:
    def __init__(self) -> None:
        self._left, self._lock = HELD_BYTES, threading.Lock()

    def take(self, size: int) -> bool:
        """Whether that many bytes were left. Once they were not, none are."""
        with self._lock:
            self._left -= size
            return self._left >= 0


@dataclass
class _Holding:
    piece: Piece
    room: _Room
    held: list[pa.RecordBatch] | None = None

    def batches(self) -> Iterator[Batch]:
        held, fits = list[pa.RecordBatch](), self.held is None
        for batch in self.piece.batches():
            fits = fits and self.room.take(batch.keys.get_total_buffer_size())
            held = [*held, batch.keys] if fits else []
            yield batch
        if fits:
            self.held = held

    def keys(self) -> Iterator[pa.RecordBatch]:
        return self.piece.keys() if self.held is None else iter(self.held)


def holding_keys(source: Source) -> Source:
    room = _Room()
    return replace(source, pieces=[_Holding(piece, room) for piece in source.pieces])


def held_and_others(source: Source) -> tuple[list[Piece], list[Piece]]:
    held: list[Piece] = []
    others: list[Piece] = []
    for piece in source.pieces:
        (held if isinstance(piece, _Holding) and piece.held is not None else others).append(piece)
    return held, others
