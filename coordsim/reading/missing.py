"""Lines that lack a row, a key or a value: counting them, and what is done about them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from coordsim.core import Array
from coordsim.errors import CoordsimError, setting, warn
from coordsim.reading.batches import Missing
from coordsim.reading.chunks import Place


def leave_out_negative(
    values: Array, complete: Array | None, missing: Missing | None, place: Place
) -> tuple[Array | None, Missing | None]:
    """`complete` and its report, less the negative values."""
    negative = values < 0 if complete is None else complete & (values < 0)
    if not negative.any():
        return complete, missing
    count, first = int(negative.sum()), place(int(negative.argmax()))
    missing = replace(missing or Missing(0, {}, ""), negative=count, first_negative=first)
    return ~negative if complete is None else complete & ~negative, missing


def settle(reports: Sequence[Missing], policy: str) -> int:
    """Refuse the reported lines, or under "drop" warn of them. Returns their number."""
    notes = {topic: note for report in reports[::-1] for topic, note in report.notes.items()}
    for note in notes.values():
        warn(note)
    if negative := sum(report.negative for report in reports):
        first = next(report.first_negative for report in reports if report.negative)
        note = (
            f"dropped {negative:,} negative value{'s' * (negative != 1)}; the first is at {first}"
        )
        warn(note)
    reports = [report for report in reports if report.lines]
    lines = sum(report.lines for report in reports)
    if not lines:
        return 0
    counts: Counter[str] = Counter()
    for report in reports:
        counts.update(report.by_column)
    columns = [f"{count:,} in column {name!r}" for name, count in counts.items()]
    columns = columns if len(columns) <= 6 else [*columns[:5], "..."]
    what = (
        f"{lines:,} line{'s' * (lines != 1)} with a missing row, key or value "
        f"({', '.join(columns)}); the first is at {reports[0].first}"
    )
    if policy != "drop":
        raise CoordsimError(
            f"found {what}. Fill them in, or set {setting('missing', 'drop')} to leave them out"
        )
    warn(f"dropped {what}")
    return lines
