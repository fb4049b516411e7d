"""Times as the start of their hour, day, week, month or year, on some zone's clock."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from coordsim.arrays import BadCell, flags, matches, plain, refuse_where
from coordsim.errors import setting
from coordsim.labels.times import TIMESTAMP, ZONED, as_timestamps, parse_times, within_calendar
from coordsim.limits import LAST_ZONED_YEAR

UTC_NAMES = ("UTC", "Etc/UTC", "+00:00")


def period_type(every: str, zone: str | None) -> pa.DataType:
    """Hours keep their zone, because a clock shows one of them twice in autumn."""
    if every != "hour":
        return pa.date32()
    return TIMESTAMP if zone in (None, "UTC") else pa.timestamp("us", zone)


def is_time(cells: pa.Array, date_format: str | None) -> bool:
    """Whether the first cell is a date or a time, or text that reads as one."""
    first = plain(cells[:1])
    if first.type != pa.string():
        return bool(pa.types.is_timestamp(first.type) or pa.types.is_date(first.type))
    try:
        _times(first, date_format)
    except BadCell:
        return False
    return True


def period_starts(
    cells: pa.Array, every: str, zone: str | None, date_format: str | None, notes: dict[str, str]
) -> pa.Array:
    """`notes` is told of times whose zone, or lack of one, the user may not have thought of."""
    cells, kind = plain(cells), period_type(every, zone)
    times, zoned = _times(cells, date_format)
    clock = times
    if zone not in (None, "UTC"):
        late = pc.greater(pc.year(times), LAST_ZONED_YEAR)
        reason = f"but clock changes are known only up to {LAST_ZONED_YEAR}; use UTC"
        refuse_where(late if every == "hour" else pc.and_(late, zoned), times, reason)
        clock = pc.if_else(zoned, pc.local_timestamp(times.view(pa.timestamp("us", zone))), times)
        if zoned.false_count and not pa.types.is_date(cells.type):
            notes["no zone"] = (
                f"times with no zone are taken to be on the clock of {zone} already; "
                "if they are in UTC, give them that zone first"
            )
    elif zone is None and zoned.true_count and _has_offset(cells):
        likely = getattr(cells.type, "tz", None) or "Europe/Paris"
        notes["zone"] = (
            f"times with a zone are put in the {every}s of UTC; set "
            f"{setting('timezone', likely)} to say whose they are, or UTC to confirm it"
        )
    starts = pc.floor_temporal(clock, unit=every, week_starts_monday=True)
    if not getattr(kind, "tz", None):
        return within_calendar(starts.cast(kind))
    instants = pc.if_else(zoned, times, _instants(pc.if_else(zoned, None, times), str(zone)))
    return pc.subtract(instants, pc.subtract(clock, starts)).view(kind)


def _times(cells: pa.Array, date_format: str | None) -> tuple[pa.Array, pa.Array]:
    """Timestamps, in UTC where the cell has a zone, and a mask of those cells."""
    zoned = pa.repeat(bool(getattr(cells.type, "tz", None)), len(cells))
    if cells.type == pa.string() and date_format is not None:
        zoned = pa.repeat(bool(re.search("%[zZ]", date_format)), len(cells))
        cells = parse_times(cells, date_format)
    elif cells.type == pa.string():
        zoned = pa.array(flags(matches(cells, ZONED)))
        cells = pc.replace_substring_regex(cells, r"^([0-9]{4}-[0-9]{2})$", r"\1-01")
        cells = parse_times(pc.replace_substring_regex(cells, r"(:[0-9]{2})\.[0-9]+", r"\1"), None)
    seconds = cells.to_numpy(zero_copy_only=False).astype(np.dtype("M8[s]"))  # rounds down
    return within_calendar(as_timestamps(pa.array(seconds))), zoned


def _has_offset(cells: pa.Array) -> bool:
    if cells.type == pa.string():
        return bool(matches(cells, r".*(?:Z|UTC|GMT|[-+][0:]+)").false_count)
    return cells.type.tz not in UTC_NAMES


def _instants(clock: pa.Array, zone: str) -> pa.Array:
    early, late = (
        pc.assume_timezone(clock, zone, ambiguous=end, nonexistent=end)
        for end in ("earliest", "latest")
    )
    reason = f"which clocks in {zone} showed twice or never; give the times with their zone"
    refuse_where(pc.not_equal(early, late), clock, reason)
    return early.view(TIMESTAMP)
