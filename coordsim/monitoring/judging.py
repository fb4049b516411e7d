"""The scores of some points, from the samples of the rows that they need."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coordsim.caching import cached_property
from coordsim.core import Array
from coordsim.labels.calendar import shares_reached
from coordsim.labels.indexing import index_labels
from coordsim.monitoring.forecasting.replay import Replay, replay, scores_of
from coordsim.monitoring.measuring.entries import row_keys
from coordsim.monitoring.measuring.facts import facts_of
from coordsim.monitoring.measuring.groups import Groups, group_columns
from coordsim.monitoring.measuring.signals import NAMES, Watched
from coordsim.monitoring.measuring.tracks import SHARE_OF_SIZE, Tracks
from coordsim.monitoring.options import CheckOptions
from coordsim.monitoring.scales import softened, unsoftened, unsteadied
from coordsim.monitoring.schedule.absence import Lack
from coordsim.monitoring.schedule.lanes import Lane, lanes_for, rows_needed
from coordsim.monitoring.schedule.timeline import Timeline
from coordsim.sampling.sketch import Sketch

LANES_AT_ONCE = 128
SPANS = 84  # earlier rows that show how much of its period a row's data usually spans
ALIKE = 6  # earlier rows whose range a reason gives
Reader = Callable[[Array], Sketch]  # gives at least these rows of the timeline


@dataclass(frozen=True)
class Scores:
    """Of each signal that could be judged at one step of a lane."""

    tracks: Tracks
    replayed: Replay
    lane: int
    step: int
    chosen: Array  # tracks
    spanned: float  # the share of a usual span that is allowed for

    @cached_property
    def watched(self) -> list[Watched]:
        return [self.tracks.watched[track] for track in self.chosen]

    @cached_property
    def _band(self) -> tuple[Array, Array]:
        """Part of a period has less, by a share that is unsure, but no more than the whole has."""
        expected = self.replayed.expected[self.step, self.chosen]
        scales = self.replayed.scales[self.step, self.chosen]
        if self.spanned == 1:
            return expected, scales
        tracks = self.tracks
        chosen = self.chosen
        is_size = tracks.is_size[chosen]
        is_above = is_size & (self.replayed.judged[self.step, chosen] > expected)
        spans = np.where(is_above | tracks.is_plain_fault[chosen], 1.0, self.spanned)
        expected = np.where(is_size, np.arcsinh(np.sinh(expected) * spans), expected)
        return expected, np.hypot(scales, (1 - spans) * np.where(is_size, 1.0, SHARE_OF_SIZE))

    @cached_property
    def errors(self) -> Array:
        judged = self.replayed.judged[self.step, self.chosen]
        expected, _ = self._band
        return softened(judged - expected, self.tracks.is_sum[self.chosen])

    @cached_property
    def scores(self) -> Array:
        allowed = self.tracks.may_rise[self.chosen], self.tracks.may_fall[self.chosen]
        _, scales = self._band
        return scores_of(self.errors, scales, *allowed)

    @property
    def signed(self) -> Array:
        _, scales = self._band
        return np.asarray(self.errors / scales)

    @cached_property
    def values(self) -> Array:
        slow = unsteadied(
            self.replayed.judged[self.step, self.chosen], self.tracks.units[self.chosen]
        )
        return np.where(
            self.tracks.is_slow[self.chosen], slow, self.tracks.values[self.step, self.chosen]
        )

    def at(self, score: float) -> Array:
        """The values that would have this signed score."""
        expected, scales = self._band
        steady = expected + unsoftened(score * scales, self.tracks.is_sum[self.chosen])
        values = unsteadied(steady, self.tracks.units[self.chosen])
        past = self.tracks.values[: self.step + 1, self.chosen]
        return np.where((past < 0).any(axis=0), values, values.clip(0))

    def limits(self, max_score: float) -> tuple[Array, Array]:
        """The least and the most that are not unusual."""
        lows = self.at(-max_score)
        highs = self.at(max_score)
        is_percent = np.array([each.signal.is_percent for each in self.watched])
        lows = np.where(self.tracks.may_fall[self.chosen], np.where(is_percent, 0, -np.inf), lows)
        highs = np.where(self.tracks.may_rise[self.chosen], np.inf, highs)
        return lows, np.where(is_percent, highs.clip(0, 1), highs)

    @property
    def level_since(self) -> int | None:
        """The point at which a new level began, while it is settling."""
        step = self.replayed.level_since[self.step, self.lane]
        return None if step < 0 else int(self.tracks.points[step, self.lane])

    @property
    def is_back(self) -> bool:
        return bool(self.replayed.is_back[self.step, self.lane])

    @cached_property
    def is_edge(self) -> bool:
        """Whether its worst signal was expected to be as on earlier first or last days."""
        return bool(self.replayed.has_edge_effect[self.step, self.chosen[self.scores.argmax()]])

    @cached_property
    def alike(self) -> Array:
        """The latest steps of the same kind that were at the level which is usual now."""
        like = self.tracks.like_edges if self.is_edge else self.tracks.like
        steps = like[::-1, self.step, self.lane]
        steps = steps[steps >= 0] if steps[-1] >= 0 else np.arange(self.step)
        since = self.replayed.level_since[self.step, self.lane]
        is_usual = steps >= since if since >= 0 else ~self.replayed.is_open[steps, self.lane]
        if is_usual.any() and not self.is_edge:
            steps = steps[is_usual]
        return steps[-ALIKE:]

    def past(self, at: int) -> Array:
        """The earlier values of one of the signals, by step."""
        return np.asarray(self.tracks.values[: self.step + 1, self.chosen[at]])

    @property
    def points(self) -> Array:
        """By step."""
        return self.tracks.points[:, self.lane]


class Judgement(NamedTuple):
    """Of a point by itself."""

    score: float = np.nan
    signal: str | None = None
    lack: Lack | None = None
    spanned: float = 1.0  # of a usual span
    is_cut_short: bool = False  # it is usual only if it is still filling
    is_open: bool = False
    is_other_fault: bool = False
    scores: Scores | None = None


class Judge:
    """Reads what it needs for some points. docs/check-method.md has the method."""

    @np.errstate(all="ignore")
    def __init__(
        self, timeline: Timeline, options: CheckOptions, read: Reader, points: Array
    ) -> None:
        self.timeline = timeline
        self.options = options
        self.points = points
        self._lanes = lanes_for(timeline, points)
        rows = rows_needed(timeline, self._lanes, points)
        self.sketch = sketch = read(rows)
        # What was muted with keys may still be muted without them.
        options.muted.check_names(NAMES, group_columns(replace(sketch.layout, has_keys=True)))
        self.held = index_labels(timeline.calendar.labels, sketch.labels)  # each row, in the sketch
        sampled = row_keys(sketch, np.sort(self.held[rows]))
        self.facts = facts_of(timeline, rows, sketch, self.held[rows], sampled)
        point_of = np.zeros(len(sketch.labels), np.int64)
        point_of[self.held[rows]] = rows
        self._groups = [
            Groups(column, timeline, sketch, sampled, point_of[sampled.rows], self.facts)
            for column in group_columns(sketch.layout)
        ]
        self._begins = self._extent(rows, "begins", np.fmin)
        self._ends = self._extent(rows, "ends", np.fmax)

    def _extent(self, rows: Array, name: str, widest: np.ufunc) -> Array:
        timeline = self.timeline
        extents = np.full(len(timeline.steps), np.nan)
        extents[rows] = self.sketch.calendar.extents[name][self.held[rows]]
        if timeline.series_count > 1:
            widest.at(extents, timeline.sum_at(timeline.steps[rows]), extents[rows])
        return extents

    @np.errstate(all="ignore")
    def judgements(self, keeps_scores: bool = True) -> dict[int, Judgement]:
        """Scores keep the arrays of all their lanes in memory."""
        timeline = self.timeline
        judgements = {
            int(point): Judgement(lack=Lack(int(timeline.positions[point]), timeline.least_rows))
            for point in self.points
        }
        for lanes in _batches(self._lanes):
            tracks = Tracks(timeline, lanes, self.facts, self._groups, self.options.muted)
            replayed = replay(tracks, self.options.max_score)
            for number, lane in enumerate(lanes):
                for point, judgement in self._along(tracks, replayed, number, lane):
                    judgements[point] = (
                        judgement if keeps_scores else judgement._replace(scores=None)
                    )
        return judgements

    def _along(
        self, tracks: Tracks, replayed: Replay, number: int, lane: Lane
    ) -> Iterator[tuple[int, Judgement]]:
        of_lane = np.flatnonzero(tracks.lanes == number)
        cells = np.ix_(lane.judged, of_lane)
        is_known = np.isfinite(
            replayed.judged[cells] + replayed.expected[cells] + replayed.scales[cells]
        )
        windows = lane.judged[:, None] + np.arange(-SPANS, 1)
        spans = (
            np.where(windows < 0, np.nan, each[lane.points[windows.clip(0)]])
            for each in (self._begins, self._ends)
        )
        errors = softened(replayed.judged[cells] - replayed.expected[cells], tracks.is_sum[of_lane])
        allowed = tracks.may_rise[of_lane], tracks.may_fall[of_lane]
        as_whole = np.where(is_known, scores_of(errors, replayed.scales[cells], *allowed), -1)
        of_season = np.count_nonzero(tracks.like[:, :, number] >= 0, axis=0).tolist()
        reached = shares_reached(*spans).tolist()
        for line, step in enumerate(lane.judged.tolist()):
            point = int(lane.points[step])
            if tracks.is_daily and of_season[step] < 2:
                yield point, Judgement(lack=Lack(of_season[step], 2, True))
                continue
            spanned = 1.0 if self.options.complete else reached[line]
            scores = Scores(tracks, replayed, number, step, of_lane[is_known[line]], spanned)
            each = as_whole[line, is_known[line]]
            rings = each.max() > self.options.max_score
            if spanned < 1:
                each = scores.scores
            worst = each.argmax()
            judgement = Judgement(
                score=float(each[worst]),
                signal=tracks.watched[scores.chosen[worst]].name,
                spanned=reached[line],
                is_cut_short=bool(rings and each[worst] <= self.options.max_score),
                is_open=bool(replayed.is_open[step, number]),
                is_other_fault=bool(replayed.is_other_fault[step, number]),
                scores=scores,
            )
            yield point, judgement


def _batches(lanes: list[Lane]) -> Iterator[list[Lane]]:
    for is_cut in (False, True):
        alike = sorted(
            (lane for lane in lanes if lane.is_cut == is_cut), key=lambda lane: len(lane.points)
        )
        for first in range(0, len(alike), LANES_AT_ONCE):
            yield alike[first : first + LANES_AT_ONCE]
