"""Dates and times in their canonical types, from any unit or zone, or from text."""

import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import cast_exactly, flags, matches, refuse_where
from coordsim.core import Array
from coordsim.errors import setting
from coordsim.labels.zones import offsets_at

TIMESTAMP = pa.timestamp("us")
ZONED = r".*[T ][0-9:.]+(?:Z|[-+][0-9:]+)"
ISO_TIME = r"[0-9]{4}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}.*)?"


def in_utc(array: pa.Array) -> pa.Array:
    """Timestamps without their zone: Arrow stores them in UTC. Other types stay as they are."""
    return array.view(pa.timestamp(array.type.unit)) if pa.types.is_timestamp(array.type) else array


def as_timestamps(array: pa.Array) -> pa.Array:
    return cast_exactly(
        in_utc(array), TIMESTAMP, "which does not fit a count of whole microseconds"
    )


def wall_clock(array: pa.Array) -> Array:
    """Dates or times as the clock of their own zone showed them."""
    times: Array = in_utc(array).to_numpy(zero_copy_only=False).astype("M8[us]")
    if zone := getattr(array.type, "tz", None):
        seconds = np.where(np.isnat(times), 0, times.view(np.int64) // 10**6)
        times = times + offsets_at(seconds, zone)[0].astype("m8[s]")
    return times


def as_dates(array: pa.Array) -> pa.Array:
    local = pa.array(wall_clock(array)) if array.type.tz else array
    days = local.cast(pa.date32())
    refuse_where(pc.not_equal(days.cast(local.type), local), array, "which has a time of day")
    return days


def parse_times(texts: pa.Array, date_format: str | None) -> pa.Array:
    """Timestamps from text in ISO 8601 or in `date_format`. Those with a zone become UTC."""
    if date_format is not None:
        import pandas as pd  # Arrow's strptime would take 30 February for a day in March

        parsed = pd.to_datetime(texts.to_pandas(), format=date_format, errors="coerce", utc=True)
        times = pa.array(parsed)
        failed = pc.and_(times.is_null(), texts.is_valid())
        refuse_where(failed, texts, f"which does not fit date_format {date_format!r}")
        return as_timestamps(times)
    reason = f"which is not a date like 2024-01-31; set {setting('date_format', '%d/%m/%Y')} to fit"
    zoned = flags(matches(texts, ZONED))
    local = cast_exactly(pc.if_else(zoned, None, texts), TIMESTAMP, reason)
    if not zoned.any():
        return local
    instants = cast_exactly(pc.if_else(zoned, texts, None), pa.timestamp("us", "UTC"), reason)
    return pc.coalesce(local, instants.view(TIMESTAMP))


def within_calendar(times: pa.Array) -> pa.Array:
    """Dates or timestamps, once sure that Python can hold them."""
    early = pc.less(times, pa.scalar(datetime.datetime.min).cast(times.type))
    late = pc.greater(times, pa.scalar(datetime.datetime.max).cast(times.type))
    refuse_where(pc.or_(early, late), times, "which is outside the years 1 to 9999")
    return times
