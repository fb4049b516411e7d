"""The part of `Samples` that answers with a table: of pairs of rows, or of keys."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, TypedDict, Unpack, overload

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError, check_flag, check_integer, unknown, warn
from coordsim.estimators.custom import EstimatorFunction
from coordsim.labels.finding import find_rows
from coordsim.limits import MAX_PAIRS
from coordsim.parallel import thread_count
from coordsim.queries import by_key
from coordsim.queries.pairwise import Pairs
from coordsim.queries.query import Question
from coordsim.queries.registry import QUERIES, make_question
from coordsim.queries.sides import find_comparison, find_each_row, lagged_pairs, listed_rows
from coordsim.queries.subsets import Where
from coordsim.sampled_rows import SampledRows

QueryName = str | Callable[[Array, Array], Array]


class PairOptions(TypedDict, total=False):
    """The options of `Samples.pairwise` that do not shape its result."""

    p: float
    query: QueryName
    rows: Iterable[Any] | None
    estimator: str | EstimatorFunction
    where: Where | None
    confidence: float
    calibrate: bool
    normalize: bool
    threads: int | None


def question_of(options: Mapping[str, Any], known: Collection[str], method: str = "") -> Question:
    """The question that some `PairOptions` ask. Any option that is not `known` is refused."""
    for option in options.keys() - set(known):
        raise unknown("option", option, known, method)
    asked = {name: own for name, own in options.items() if name not in ("rows", "where", "threads")}
    return make_question(**{"query": "distance"} | asked)


class SampleTables(SampledRows):
    @overload
    def pairwise(self, *, condensed: Literal[True], **options: Unpack[PairOptions]) -> Array: ...
    @overload
    def pairwise(
        self,
        *,
        condensed: Literal[False] = False,
        square: bool = False,
        nearest: int | None = None,
        **options: Unpack[PairOptions],
    ) -> pd.DataFrame: ...
    def pairwise(
        self,
        *,
        p: float = 1,
        query: QueryName = "distance",
        rows: Iterable[Any] | None = None,
        condensed: bool = False,
        square: bool = False,
        nearest: int | None = None,
        estimator: str | EstimatorFunction = "lstar",
        where: Where | None = None,
        confidence: float = 0.95,
        calibrate: bool = False,
        normalize: bool = False,
        threads: int | None = None,
    ) -> pd.DataFrame | Array:
        """Compare every two rows.

        Parameters
        ----------
        query : the name of a query of two rows, or a function as `estimate` takes it.
        rows : only these rows, in this order. A range such as "2008..2012" lists its rows.
        condensed : give the values alone, as the array that scipy's `linkage` takes.
        square : give the values alone, as a square DataFrame labelled by the rows.
        nearest : give only this many nearest rows for each row, nearest first.
        threads : all cores unless given.
        p, estimator, where, confidence, calibrate, normalize : see `Samples`.

        Returns
        -------
        A DataFrame of row_a, row_b, value, stderr, low and high, unless condensed or square. It
        has each pair once, or in both orders for a query that depends on the order.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.pairwise(condensed=True)
        array([7., 4., 7.])
        >>> float(samples.pairwise(square=True).loc[2, 0])
        4.0
        """
        shapes = {
            "condensed": check_flag("condensed", condensed),
            "square": check_flag("square", square),
        }
        asked = [
            name for name, is_on in (shapes | {"nearest": nearest is not None}).items() if is_on
        ]
        if len(asked) > 1:
            raise CoordsimError(f"a matrix has every pair once; give {' or '.join(asked)}")
        question = make_question(query, p, estimator, calibrate, confidence, normalize)
        if not question.query.in_all_pairs:
            served = ", ".join(name for name, own in QUERIES.items() if own.in_all_pairs)
            raise CoordsimError(f"pairwise serves {served}; not {question.query.name}")
        pairs = Pairs(self._sketch, question, self._chosen(rows), where, thread_count(threads))
        if nearest is None:
            return pairs.condensed() if condensed else pairs.square() if square else pairs.long()
        if rows is not None and len(pairs.rows) == 1:
            warn(
                "rows also limits the rows that each is compared with, so one row has no "
                "neighbours; for one row against all, use Samples.nearest (coordsim nearest)"
            )
        return pairs.nearest(nearest)

    def nearest(self, row: Any, n: int = 5, **options: Unpack[PairOptions]) -> pd.DataFrame:
        """The rows that are most like one row. It costs one row against all, never all pairs.

        Parameters
        ----------
        row : the row to compare with the others.
        n : how many to list.
        **options : as in `pairwise`. `rows` limits the others.

        Returns
        -------
        The DataFrame that `pairwise` gives, nearest first, with `row` as row_a.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.nearest(0, 1)
           row_a  row_b  value  stderr  low  high
        0      0      2    4.0     0.0  4.0   4.0
        """
        (own,) = find_rows(self._sketch.labels, [row])
        rows = list(dict.fromkeys([*self._chosen(options.get("rows")), own]))
        return self._pairs("nearest", rows, options).nearest_to(own, n)

    def changes(self, lag: int = 1, **options: Unpack[PairOptions]) -> pd.DataFrame:
        """Each row against the one `lag` rows before it.

        Text rows follow each other by date, or by the numbers in them. Labels of several parts,
        such as (site, day), form a series for each site.

        Parameters
        ----------
        lag : counted in rows, so a day that the data lacks is not counted.
        **options : as in `pairwise`. The query may also be "growth" or "decline".

        Returns
        -------
        The DataFrame that `pairwise` gives, with the earlier row as row_a.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.changes(query="growth")["value"].tolist()
        [7.0, 0.0]
        """
        lag = check_integer("lag", lag, 1, MAX_PAIRS)
        rows = np.array(sorted(self._chosen(options.get("rows"))), np.int64)
        pairs = np.array(lagged_pairs(self._sketch.labels.take(rows), lag), np.int64).reshape(-1, 2)
        return self._pairs("changes", rows.tolist(), options).frame(rows[pairs])

    def contributions(
        self,
        rows: Iterable[Any],
        *,
        p: float = 1,
        query: QueryName = "range_sum",
        estimator: str | EstimatorFunction = "lstar",
        where: Where | None = None,
        normalize: bool = False,
        stand_ins: bool = False,
    ) -> pd.DataFrame:
        """What each sampled key adds to the estimate of a sum, largest first.

        A light key stands in for the many like it that were not kept, so its estimate can be far
        above its own change. `movers` ranks keys by their own.

        Parameters
        ----------
        rows : the sides, each a row or a list of rows.
        query : the name of a query that is a sum, or a function as `estimate` takes it.
        stand_ins : add the column stand_in, which marks each estimate that is over a tenth above
            the most that the key's own term can be.
        p, estimator, where, normalize : see `Samples`.

        Returns
        -------
        A DataFrame of the key and kept columns, each side's value (NaN where it is hidden),
        estimate and share.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5]]))
        >>> samples.contributions([0, 1])["estimate"].tolist()
        [5.0, 2.0, 0.0]
        """
        question = make_question(query, p, estimator, normalize=normalize)
        comparison = find_comparison(self._sketch.labels, listed_rows(rows))
        return by_key.contributions(
            self._sketch, question, comparison, where, check_flag("stand_ins", stand_ins)
        )

    def movers(
        self, a: Any, b: Any, n: int = 10, *, where: Where | None = None, normalize: bool = False
    ) -> pd.DataFrame:
        """The keys with the largest change that the samples prove. Nothing here is estimated.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        n : the most keys to list. Keys with no proved change are left out.
        where, normalize : see `Samples`.

        Returns
        -------
        A DataFrame of the key and kept columns, direction ("up" or "down", from a to b), and the
        least and the most that the size of the change can be.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.array([[1, 4, 6], [3, 4, 1]])).movers(0, 1)
           key direction  least  most
        0    2      down    5.0   5.0
        1    0        up    2.0   2.0
        """
        question = make_question("distance", normalize=normalize)
        comparison = find_comparison(self._sketch.labels, [a, b])
        return by_key.movers(self._sketch, question, comparison, where, n)

    def _chosen(self, rows: Iterable[Any] | None) -> list[int]:
        labels = self._sketch.labels
        return list(range(len(labels))) if rows is None else find_each_row(labels, rows)

    def _pairs(self, method: str, rows: list[int], options: PairOptions) -> Pairs:
        question = question_of(options, PairOptions.__annotations__, method)
        threads = thread_count(options.get("threads"))
        return Pairs(self._sketch, question, rows, options.get("where"), threads)
