"""`Verdict`, and the checks of a sketch that give one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from coordsim.display.text import capitalized, listed_words, percent, records
from coordsim.errors import check_flag, check_number, printable
from coordsim.labels.indexing import as_words, index_labels, label_list, label_series
from coordsim.monitoring.agenda import Absence, Agenda
from coordsim.monitoring.judging import REFERENCE, Lack, Scores, judge, seasons_of
from coordsim.monitoring.reasons import absence_words, lack_words, season_words, signal_words
from coordsim.monitoring.signals import Series
from coordsim.queries.by_key import movers
from coordsim.queries.registry import make_question
from coordsim.queries.sides import Comparison, Side
from coordsim.queries.subsets import to_frame, with_columns
from coordsim.sampling.sketch import Sketch

USUAL, UNUSUAL, TOO_LITTLE = "usual", "unusual", "too little history"
ABSENT, ABSENT_SCORE = "absent", 100.0
SIGNAL_COLUMNS = ["signal", "value", "expected", "low", "high", "score"]
GROUP_COLUMNS = ["column", "group", "direction", "share", "expected", "score"]
MOVERS = 10
CUT_SHORT = 0.5  # of a usual span


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """Whether a row is unusual, and why. `Samples.check` makes one, and `str` gives its words.

    Attributes
    ----------
    row : the row's label.
    status : "usual", "unusual" or "too little history".
    score : the highest of the signals' scores, or NaN if there are none.
    reason : the findings, in sentences.
    signals : a DataFrame of signal, value, expected, low, high and score, highest first. A value
        from low to high is not unusual.
    groups : a DataFrame of column, group, direction, share, expected and score, highest first.
    movers : as `Samples.movers` gives them, against the mean of the latest comparable rows.
    """

    row: Any
    status: str
    score: float
    reason: str
    signals: pd.DataFrame
    groups: pd.DataFrame
    movers: pd.DataFrame

    def to_dict(self) -> dict[str, Any]:
        """What `coordsim check --format json` prints."""
        head = pd.DataFrame(
            [{"row": as_words(self.row), "status": self.status, "score": self.score}]
        )
        tables = {name: list(records(vars(self)[name])) for name in ("signals", "groups", "movers")}
        return {**next(records(head)), "reason": self.reason, **tables}

    def __repr__(self) -> str:
        return printable(f"{as_words(self.row)}: {self.status}. {self.reason}")


class Finding(NamedTuple):
    """A row, judged."""

    label: Any
    row: int | None  # in the sketch, unless it is absent
    scores: Scores | Lack | None
    absence: Absence | None
    season: str = ""
    spanned: float = 1.0

    @property
    def is_missed(self) -> bool:
        return bool(self.absence and self.absence.is_finding)

    def worst(self) -> tuple[float, str | None]:
        """The highest score, and its signal."""
        if self.is_missed:
            return ABSENT_SCORE, ABSENT
        if not isinstance(self.scores, Scores):
            return np.nan if self.scores else 0.0, None
        at = int(self.scores.scores.argmax())
        return float(self.scores.scores[at]), self.scores.signals[at].name


class Checker:
    """`sketch` has at least the rows that `agenda` needs."""

    def __init__(
        self, sketch: Sketch, agenda: Agenda, max_score: float = 5, complete: bool = False
    ) -> None:
        self.sketch, self.agenda, self.every = sketch, agenda, agenda.calendar.every
        self.max_score = check_number("max_score", max_score, above=0)
        self.complete = check_flag("complete", complete)

    def findings(self) -> Iterator[Finding]:
        calendar, wanted = self.agenda.calendar, set(self.agenda.rows)
        held, seasons = index_labels(calendar.labels, self.sketch.labels), seasons_of(calendar)
        for run in self.agenda.runs:
            series = Series(self.sketch, held[run].tolist())
            labels = label_list(calendar.labels.take(run))
            for at in (at for at, row in enumerate(run.tolist()) if row in wanted):
                before, spanned = (
                    self.sketch.calendar.reached(held[run[max(at - REFERENCE, 0) : end]])
                    for end in (max(at, 1), at + 1)
                )
                scores = judge(
                    series, at, self.every, seasons[run], 1 if self.complete else spanned
                )
                time = None if calendar.times is None else calendar.times[run[at]].item()
                is_seasonal = not isinstance(scores, Scores) or scores.is_seasonal
                season = season_words(time, self.every) if is_seasonal else ""
                gap = self.agenda.gap_before(run[at])
                # Once a later row has come, one that was cut short is no longer still filling.
                if before < CUT_SHORT and isinstance(scores, Scores) and self.every != "hour":
                    starts = calendar.instants[run[at - 1 : at]]
                    gap = gap or Absence(starts, None, before)
                yield Finding(labels[at], int(held[run[at]]), scores, gap, season, spanned)
        for label, absence in self.agenda.absent:
            yield Finding(label, None, absence.lack, absence)

    def status(self, finding: Finding) -> str:
        score = finding.worst()[0]
        return TOO_LITTLE if np.isnan(score) else UNUSUAL if score > self.max_score else USUAL

    def table(self) -> pd.DataFrame:
        findings = sorted(self.findings(), key=lambda finding: finding.row or 0)
        lines = [(self.status(finding), *finding.worst()) for finding in findings]
        frame = pd.DataFrame(lines, columns=["status", "score", "signal"])
        frame.insert(0, "row", label_series(self.sketch.labels))
        return frame

    def verdict(self) -> Verdict:
        """Of the worst row, if there are several, as when sites share a night."""
        worst, *others = sorted(
            self.findings(), key=lambda one: -np.nan_to_num(one.worst()[0], nan=-1)
        )
        also = [as_words(other.label) for other in others if self.status(other) == UNUSUAL]
        reason = self.reason(worst)
        reason += f" Also unusual: {listed_words(also, joint='; ')}." if also else ""
        if others and not also:
            reason += f" Of the {len(others) + 1:,} rows judged, no other is unusual."
        tables = self._signals(worst), self._groups(worst), self._movers(worst)
        return Verdict(worst.label, self.status(worst), worst.worst()[0], reason, *tables)

    def reason(self, finding: Finding) -> str:
        scores, sentences = finding.scores, []
        if finding.absence and finding.is_missed:
            sentences.append(absence_words(finding.absence, str(self.every)))
        if isinstance(scores, Lack):
            sentences.append(lack_words(scores, self.every, finding.season))
        elif scores is None:
            sentences = sentences or [f"there is no data, as is often so for such {self.every}s"]
        else:
            value = self.sketch.layout.value
            sentences += signal_words(
                scores, self.max_score, finding.season, value, self._largest(finding)
            )
        if finding.spanned < 1:
            span = f"{percent(finding.spanned, 2)} of a usual {self.every}"
            allowed = "" if self.complete else ", which is allowed for"
            sentences.insert(0, f"the row is partial: its data spans {span}{allowed}")
        return " ".join(
            f"{capitalized(sentence)}." for sentence in sentences or ["nothing stands out"]
        )

    def _largest(self, finding: Finding) -> str:
        sketch = self.sketch
        entries = sketch.entries_of(np.array(sketch.parts_of([finding.row or 0])))[1]
        if not len(entries):
            return ""
        key = int(sketch.key_index[entries[np.abs(sketch.values[entries]).argmax()]])
        if lacked := [name for name in sketch.layout.key if not sketch.keys[name][key].is_valid]:
            return f"lines with no {' or '.join(lacked)} make"
        return f"the largest key, {sketch.describe_key(key)}, is"

    def _signals(self, finding: Finding) -> pd.DataFrame:
        lines: list[Any] = []
        if finding.absence and finding.is_missed:
            lines.append((ABSENT, len(finding.absence.starts), 0, 0, 0, ABSENT_SCORE))
        if finding.spanned < 1:
            lines.append(("partial", finding.spanned, 1, 0, 1, 0))
        if isinstance(scores := finding.scores, Scores):
            names = (signal.name for signal in scores.signals)
            figures = scores.values, scores.at(0), *scores.limits(self.max_score), scores.scores
            lines += zip(names, *figures, strict=True)
        frame = pd.DataFrame(lines, columns=SIGNAL_COLUMNS)
        frame = frame.astype(dict.fromkeys(SIGNAL_COLUMNS[1:], float))
        return frame.sort_values("score", ascending=False, kind="stable", ignore_index=True)

    def _groups(self, finding: Finding) -> pd.DataFrame:
        lines: dict[object, list[Any]] = {}
        if isinstance(scores := finding.scores, Scores):
            figures = zip(scores.signals, scores.values, scores.at(0), scores.scores, strict=True)
            for signal, share, expected, score in figures:
                if signal.column is not None:  # its share of the value comes first
                    first = [
                        *signal.of_group,
                        "up" if share > expected else "down",
                        share,
                        expected,
                        0,
                    ]
                    line = lines.setdefault(signal.of_group, first)
                    line[-1] = max(line[-1], score)
        frame = pd.DataFrame(lines.values(), columns=GROUP_COLUMNS, dtype=object)
        frame = frame.astype(dict.fromkeys(GROUP_COLUMNS[3:], float))
        return frame.sort_values("score", ascending=False, kind="stable", ignore_index=True)

    def _movers(self, finding: Finding) -> pd.DataFrame:
        if not isinstance(finding.scores, Scores) or finding.row is None:
            nothing = {"direction": np.empty(0, str), "least": np.empty(0), "most": np.empty(0)}
            return with_columns(to_frame(self.sketch.keys[:0]), nothing)
        sides = Comparison((Side(tuple(finding.scores.alike), True), Side((finding.row,))))
        return movers(self.sketch, make_question("distance"), sides, None, MOVERS)
