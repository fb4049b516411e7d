"""The nearest rows: of one side, of every row, or of each row of other samples."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from coordsim.core import Array
from coordsim.errors import CoordsimError, check_integer, quietly, warn
from coordsim.labels.indexing import label_series
from coordsim.labels.periods import Period, new_extents
from coordsim.limits import MAX_PAIRS
from coordsim.parallel import thread_count
from coordsim.queries.pairwise import Pairs, check_pair_count
from coordsim.queries.query import Question
from coordsim.queries.shortlist import sharing_for, shortlists
from coordsim.queries.sides import Comparison, Side
from coordsim.queries.single import check_rows
from coordsim.queries.subsets import Where
from coordsim.reading.names import fold
from coordsim.sampling.merging import merge
from coordsim.sampling.naming import with_keys_of
from coordsim.sampling.relabelling import select
from coordsim.sampling.sketch import Sketch


@dataclass(frozen=True)
class Search:
    sketch: Sketch
    among: Array  # the rows to choose among
    question: Question
    count: int
    shortlist: int | None
    where: Where | None
    threads: int | None

    def __post_init__(self) -> None:
        if self.shortlist is not None:
            sharing_for(self.question, self.where)
            if check_integer("shortlist", self.shortlist, 1, MAX_PAIRS) < self.count:
                raise CoordsimError(
                    f"shortlist = {self.shortlist} is too short for {self.count:,} neighbours; "
                    "about ten times as many candidates as neighbours is a good start"
                )

    def of_each_row(self) -> pd.DataFrame:
        pairs = self._pairs(self.sketch, self.among)
        lists = self._shortlists(self.sketch, self.among, skips_own=True)
        if lists is None:
            return pairs.nearest(self.among, self.among, self.count)
        return pairs.nearest_listed(self.among, lists, self.count)

    def of_side(self, side: Side) -> pd.DataFrame:
        own = np.array(side.rows)
        others = self.among[~np.isin(self.among, own)]
        if self.shortlist is not None and len(own) > 1:
            raise CoordsimError("shortlist ranks single rows, not a sum or a mean; leave it out")
        self._check(self.sketch, np.append(others, own))
        lists = replace(self, among=others)._shortlists(self.sketch, own)
        if lists is None:
            pairs = self._pairs(self.sketch, np.append(others, own))
            return pairs.nearest_listed(np.array([pairs.number(side)]), others[None], self.count)
        # A sketch of these rows alone, since preparing all of a large one takes long.
        rows = np.unique(np.append(lists, own))
        pairs = self._pairs(select(self.sketch, rows.tolist()), np.arange(len(rows)))
        return pairs.nearest_listed(rows.searchsorted(own), rows.searchsorted(lists), self.count)

    def of_samples(self, new: Sketch) -> pd.DataFrame:
        asking = np.arange(len(new.labels))
        self._check(new, asking)
        self._check(self.sketch, self.among)
        lists = self._shortlists(new, asking)
        rows = np.unique(self.among if lists is None else lists)
        both = _side_by_side(new, self.sketch, rows)
        if self.where is not None:
            _warn_of_disagreement(both)
            if new.layout.has_names and self.sketch.layout.has_names:
                both = with_keys_of(both, [new, self.sketch])
        pairs = self._pairs(both, np.arange(len(both.labels)))
        if lists is None:
            frame = pairs.nearest(asking, len(asking) + rows.searchsorted(self.among), self.count)
        else:
            frame = pairs.nearest_listed(asking, len(asking) + rows.searchsorted(lists), self.count)
        found = rows[frame["row_b"].to_numpy(np.int64) - len(asking)]
        frame["row_a"] = label_series(new.labels.take(frame["row_a"].to_numpy(np.int64)))
        frame["row_b"] = label_series(self.sketch.labels.take(found))
        return frame

    def _pairs(self, sketch: Sketch, rows: Array) -> Pairs:
        return Pairs(sketch, self.question, rows.tolist(), self.where, self.threads)

    def _shortlists(self, asking: Sketch, rows: Array, skips_own: bool = False) -> Array | None:
        """Of rows that have been checked, or None if every candidate is to be estimated."""
        candidates = len(self.among) - 1 if skips_own else len(self.among)
        if self.shortlist is None or self.shortlist >= candidates:
            return None
        check_pair_count(int(self.shortlist) * len(rows), "ask for a shorter shortlist")
        how = int(self.shortlist), thread_count(self.threads), skips_own
        return shortlists(self.question, asking, rows, self.sketch, self.among, *how)

    def _check(self, sketch: Sketch, rows: Array) -> None:
        """Refuse rows on which the question has no meaning, while they have their own labels."""
        is_suspect = sketch.signed_rows | (sketch.by_row(sketch.counts) == 0)
        if is_suspect[rows].any():
            check_rows(sketch, self.question, Comparison.of_rows(rows[is_suspect[rows]]))


def _side_by_side(new: Sketch, searched: Sketch, rows: Array) -> Sketch:
    """The new rows and then these, labelled from 0 on, with the kept columns that both have."""
    kept = {*map(fold, new.layout.kept)} & {*map(fold, searched.layout.kept)}

    def numbered(sketch: Sketch, first: int) -> Sketch:
        attributes = tuple(name for name in sketch.layout.kept if fold(name) in kept)
        layout = replace(sketch.layout, row="row", value="value", period=Period(), orders=())
        numbers = first + sketch.part_rows
        return replace(
            sketch,
            layout=replace(layout, attributes=attributes),
            part_labels=pa.array(numbers, pa.int64()),
            extents=new_extents(len(numbers)),
            keys=sketch.keys.select([*layout.stored_key, *attributes]),
            recorded={},
            origins=(),
        )

    both = [numbered(select(searched, rows.tolist()), len(new.labels)), numbered(new, 0)]
    with quietly():  # of sums and groups, which a search has none of
        return merge(both, ["the searched samples", "the new ones"], False, "error", True)


def _warn_of_disagreement(both: Sketch) -> None:
    for name, entry in both.changed_attributes.items():
        key = both.describe_key(int(both.key_index[entry]))
        warn(
            f"kept column {name!r} is different in the new samples for some keys, such as {key}; "
            "where sees the value in the searched samples"
        )
