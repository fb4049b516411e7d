"""The columns of some data by their roles, which reading decides and samples keep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from coordsim.labels.calendar import Calendar, Orders
from coordsim.labels.periods import Period
from coordsim.labels.texts import united_order

SEED = "_seed"  # the column that samples add
# Bits of a seed after its first, in samples without keys.
WHOLE_BITS = 52
ROUNDED_BITS = 23  # the fewest that a compact file keeps, and all that estimates use


@dataclass(frozen=True)
class Layout:
    """The user's column names, and the type of each key column."""

    row: str | tuple[str, ...]  # several columns make labels that are structs
    key: tuple[str, ...]
    value: str
    attributes: tuple[str, ...]
    # "integer", "text", "bytes", "date", "timestamp" or "boolean"; "unknown" if no line shows it
    key_types: tuple[str, ...]
    period: Period = Period()  # noqa: RUF009
    orders: Orders = ()
    has_keys: bool = True  # otherwise a key's seed stands for it
    seed_bits: int = WHOLE_BITS

    @property
    def row_columns(self) -> tuple[str, ...]:
        return (self.row,) if isinstance(self.row, str) else self.row

    @property
    def stored_key(self) -> tuple[str, ...]:
        """The columns that tell keys apart."""
        return self.key if self.has_keys else (SEED,)

    @property
    def kept(self) -> tuple[str, ...]:
        """The attributes, but for the key columns of seeds that were named only in part."""
        return tuple(name for name in self.attributes if name not in self.key)

    @property
    def is_partly_named(self) -> bool:
        return self.kept != self.attributes

    @property
    def has_names(self) -> bool:
        """For all of its keys, or for some."""
        return self.has_keys or self.is_partly_named

    @property
    def is_rounded(self) -> bool:
        return self.seed_bits < WHOLE_BITS

    def without_keys(self) -> "Layout":
        return replace(self, attributes=self.kept, has_keys=False)

    def calendar(self, labels: pa.Array) -> Calendar:
        return Calendar.of(labels, self.row, self.period, self.orders)


def united_orders(layouts: Sequence[Layout]) -> Orders:
    known = dict.fromkeys(layout.orders for layout in layouts if layout.orders)
    return tuple(map(united_order, zip(*known, strict=True)))
