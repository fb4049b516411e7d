"""`Samples`: coordinated samples of some rows, and the questions that they answer."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Self, TypeVar, Unpack, overload

import numpy as np
import pandas as pd

from coordsim.advice.hints import shares_hint
from coordsim.breakdown import Breakdown
from coordsim.core import Array
from coordsim.errors import CoordsimError, check_flag, check_integer, refuse_unknown, warn
from coordsim.estimators.kinds.custom import EstimatorFunction
from coordsim.labels.indexing import label_list
from coordsim.limits import MAX_PAIRS
from coordsim.monitoring.answers import check_row, table_of_checks
from coordsim.monitoring.checker import Checker
from coordsim.monitoring.options import CheckOptions
from coordsim.monitoring.verdict import Verdict
from coordsim.options import Option, described, unchecked
from coordsim.queries import by_key
from coordsim.queries.earlier import against_earlier, rows_in
from coordsim.queries.explaining import explain
from coordsim.queries.options import COMMON_FIELDS, Options, PairOptions, QueryName, QueryOptions
from coordsim.queries.pairwise import Pairs
from coordsim.queries.query import Estimate
from coordsim.queries.registry import QUERIES, find_query, make_question, question_of, sum_of
from coordsim.queries.row_facts import describe_rows
from coordsim.queries.search import Search
from coordsim.queries.sides import find_comparison, find_each_row, listed_rows
from coordsim.queries.single import ask
from coordsim.queries.subsets import Where, grouping, to_frame
from coordsim.sampling import keyless, naming, relabelling
from coordsim.sampling.equality import same_samples
from coordsim.sampling.merging import downsample
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import (
    entries_table,
    file_form,
    header_of,
    restore,
    version_of,
)
from coordsim.storage.atomic import PathLike
from coordsim.storage.sample_file import FORMAT_VERSION, check_sample_target, write_sample_file

By = str | Sequence[str]
Owner = TypeVar("Owner")


def _with_options_described(owner: type[Owner]) -> type[Owner]:
    """Replace each line such as "{p, where}" in the methods' docstrings by those options' own."""
    by = Option(unchecked, "", "key or kept columns to group by", None, str, None)
    options = QueryOptions.declared() | {"by": by}

    def lines(match: re.Match[str]) -> str:
        names = match["names"].replace("common options", ", ".join(COMMON_FIELDS))
        return described(options, names.split(", "), match["indent"])

    for method in vars(owner).values():
        if inspect.isfunction(method) and method.__doc__:
            method.__doc__ = re.sub(
                r"(?m)^(?P<indent> *)\{(?P<names>[a-z_, ]+)\}$", lines, method.__doc__
            )
    return owner


@_with_options_described
class Samples:
    """The samples of some rows, and the questions that they answer.

    `coordsim.sample`, `coordsim.load` and `coordsim.merge` make one, and it never changes.

    A query compares sides. A side is a row's label, a list of rows for their sum, or `mean_of`
    them. The texts "2008..2012" and "mon+tue" are such lists, and a tuple is one label.
    """

    def __init__(self, sketch: Sketch) -> None:
        self._sketch = sketch

    @property
    def scheme(self) -> str:
        """The sampling scheme: "priority", "pps", "ppswor" or "uniform".

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(2), threshold=0.5).scheme
        'pps'
        """
        return self._sketch.scheme.name

    @property
    def salt(self) -> int:
        """The integer that chose the seeds. Only samples with one salt can be merged.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(2), salt=7).salt
        7
        """
        return self._sketch.salt

    @property
    def power(self) -> float:
        """The power by which keys were sampled: a key's weight is ``abs(value) ** power``.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(2)).power
        1.0
        """
        return self._sketch.power

    @property
    def every(self) -> str | None:
        """The period of the rows, as given when sampling or to `rollup`, or None.

        Examples
        --------
        >>> import coordsim, pandas as pd
        >>> log = pd.DataFrame({"time": ["2024-01-31T23:30Z"], "page": ["home"]})
        >>> days = coordsim.sample(log, row="time", key="page", every="day", timezone="Asia/Tokyo")
        >>> days.every, days.timezone, days.rows
        ('day', 'Asia/Tokyo', [datetime.date(2024, 2, 1)])
        """
        return self._sketch.layout.period.every

    @property
    def timezone(self) -> str | None:
        """Whose hours or days the rows are, as given when sampling, or None.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> print(coordsim.sample(np.eye(2)).timezone)
        None
        """
        return self._sketch.layout.period.timezone

    @property
    def columns(self) -> dict[str, Any]:
        """The names of the data's columns, by role.

        "value" is a name, "key" and "keep" are tuples of names, and "row" is a name, or a tuple
        if rows come from several columns.

        Examples
        --------
        >>> import coordsim, pandas as pd
        >>> sales = pd.DataFrame({"day": [1, 2], "sku": ["a", "b"], "n": [5, 3]})
        >>> coordsim.sample(sales, row="day", key="sku", value="n").columns
        {'row': 'day', 'key': ('sku',), 'keep': (), 'value': 'n'}
        """
        layout = self._sketch.layout
        return {
            "row": layout.row,
            "key": layout.key,
            "keep": layout.kept,
            "value": layout.value,
        }

    @property
    def key_types(self) -> dict[str, str]:
        """The type of each key column. It decides the seeds: the integer 42 is not the text "42".

        Examples
        --------
        >>> import coordsim, pandas as pd
        >>> visits = pd.DataFrame({"day": [1], "user": [42], "page": ["home"]})
        >>> coordsim.sample(visits, row="day", key=["user", "page"]).key_types
        {'user': 'integer', 'page': 'text'}
        """
        return dict(zip(self._sketch.layout.key, self._sketch.layout.key_types, strict=True))

    @property
    def rows(self) -> list[Any]:
        """The rows' labels, in order. They are tuples if rows come from several columns.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(3)).rows
        [0, 1, 2]
        """
        return label_list(self._sketch.labels)

    def info(self) -> pd.DataFrame:
        """Describe each row.

        Returns
        -------
        DataFrame
            A line for each row, with its label `row`, its `k` (missing under a fixed threshold),
            the exact number of `keys` whose value is not 0, the number `kept`, the exact `total`,
            and the `threshold`. That is in units of weight, and 0 for a row kept whole.

            If a row is a sum, `parts` counts them, and its `keys` is an estimate. Rows that are
            periods add the share of each that the data `spanned`, and whether it is `partial`.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> values = np.array([[4, 0, 0, 1], [6, 1, 1, 1]])
        >>> coordsim.sample(values, scheme="pps", k=2).info().drop(columns="kept")
           row  k  keys  total  threshold
        0    0  2     2    5.0        0.0
        1    1  2     4    9.0        3.0
        """
        return describe_rows(self._sketch)

    def to_pandas(self) -> pd.DataFrame:
        """List the kept entries.

        Returns
        -------
        DataFrame
            A line for each entry: its row, key, kept and value columns under the data's own
            names, and its key's `_seed`. If a row is a sum, each `_part` has its own entries.

        Examples
        --------
        >>> import coordsim, pandas as pd
        >>> sales = pd.DataFrame({"day": [1, 1], "sku": ["a", "a"], "n": [5, 3]})
        >>> entries = coordsim.sample(sales, row="day", key="sku", value="n").to_pandas()
        >>> entries.drop(columns="_seed")
           day sku    n
        0    1   a  8.0
        """
        return to_frame(entries_table(self._sketch)).copy()

    def save(self, path: PathLike, compact: bool = False) -> None:
        """Write one Parquet file, which `coordsim.load` opens. It is written whole or not at all.

        Parameters
        ----------
        path : str or path
            Where to write. Only a sample file or an empty file is ever replaced.
        compact : bool, default False
            Make the file as small as possible, which takes longer. Nothing is lost: the `_seed`
            column is left out, since seeds follow from keys. Without keys it is rounded, as far
            as changes no answer.

        Examples
        --------
        >>> import coordsim, numpy as np, tempfile
        >>> samples = coordsim.sample(np.arange(200).reshape(2, 100), k=10)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     samples.save(f"{folder}/samples.parquet", compact=True)
        ...     coordsim.load(f"{folder}/samples.parquet") == samples
        True
        """
        compact = check_flag("compact", compact)
        target = check_sample_target(path, self._sketch.files)
        write_sample_file(target, *file_form(self._sketch, compact), compact)

    def downsample(self, k: int) -> Self:
        """Keep fewer keys.

        Parameters
        ----------
        k : int
            Keys to keep in each row. It cannot be more than a row was sampled with.

        Returns
        -------
        Samples
            What sampling the same data with this k would have given.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> values = np.arange(200).reshape(2, 100)
        >>> coordsim.sample(values, k=50).downsample(5) == coordsim.sample(values, k=5)
        True
        """
        return type(self)(downsample(self._sketch, k))

    def without_keys(self) -> Self:
        """Forget the keys, and let each one's seed stand for it. See docs/keyless.md.

        Answers stay the same to about six digits, and kept columns stay. The result is not
        anonymous: whoever has it can test a guessed key, as `with_keys` does.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5]])).without_keys()
        >>> list(samples.to_pandas()), samples.distance(0, 1).value
        (['row', 'value', '_seed'], 7.0)
        """
        return type(self)(keyless.without_keys(self._sketch))

    def with_keys(self, frame: Any) -> Self:
        """Name the keys of samples that have none, by the candidates whose seeds match.

        Parameters
        ----------
        frame : candidates, in a table, file or folder that has the key columns. If there is one
            such column, a list or an array will do. They may repeat.

        Returns
        -------
        Samples
            With keys, if every sampled key was found. Otherwise seeds still stand for keys, and
            the key columns are empty where no candidate matched, or several did.

        Examples
        --------
        >>> import coordsim, numpy as np, pandas as pd
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5]]), store_keys=False)
        >>> samples.with_keys(pd.DataFrame({"key": range(10)})).movers(0, 1)["key"].tolist()
        [2, 0]
        """
        return type(self)(naming.with_keys(self._sketch, frame))

    def select(self, rows: Any) -> Self:
        """Keep only some rows.

        Parameters
        ----------
        rows : a row, a list of rows, or a range, which may be open, as in "2024-01-01..".

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(5)).select("3..").rows
        [3, 4]
        """
        return type(self)(relabelling.select(self._sketch, self._rows(rows)))

    def drop(self, rows: Any) -> Self:
        """Leave some rows out.

        Parameters
        ----------
        rows : as in `select`. A range that holds no row drops nothing.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(5)).drop([0, "3.."]).rows
        [1, 2]
        """
        left = set(range(len(self._sketch.labels))) - set(self._rows(rows, may_be_none=True))
        return type(self)(relabelling.select(self._sketch, list(left)))

    def rename(self, names: Mapping[Any, Any]) -> Self:
        """Give some rows other labels.

        Parameters
        ----------
        names : from each old label to its new one. No two rows may end with one label.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.eye(2)).rename({0: "before", 1: "after"}).rows
        ['after', 'before']
        """
        return type(self)(relabelling.rename(self._sketch, names))

    def rollup(
        self, every: str | None = None, *, over: By | None = None, week_start: str | None = None
    ) -> Self:
        """Sum rows into fewer. Each old row stays as a part of its new row, so nothing is lost.

        Parameters
        ----------
        every : a longer period: "day", "week", "month" or "year".
        over : a row column to sum away, or several.
        week_start : the first day of a week. By default it is as when sampling.

        Examples
        --------
        >>> import coordsim, pandas as pd
        >>> log = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=60), "page": "home"})
        >>> months = coordsim.sample(log, row="day", key="page").rollup(every="month")
        >>> months.total("2024-02").value
        29.0
        """
        return type(self)(relabelling.rollup(self._sketch, every, over, week_start))

    @overload
    def range_sum(
        self, rows: Iterable[Any], *, p: float = 1, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def range_sum(
        self, rows: Iterable[Any], *, p: float = 1, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def range_sum(
        self, rows: Iterable[Any], *, p: float = 1, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum over keys of (max - min)^p across two or more sides. It is unbiased.

        Parameters
        ----------
        rows : the sides, each a row or a list of rows.
        {p, by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.range_sum([0, 1, 2]).value
        9.0
        """
        return self._ask("range_sum", listed_rows(rows), p, by, options)

    @overload
    def distance(
        self, a: Any, b: Any, *, p: float = 1, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def distance(
        self, a: Any, b: Any, *, p: float = 1, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def distance(
        self, a: Any, b: Any, *, p: float = 1, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The L_p distance, (sum over keys of |a - b|^p)^(1/p). It is unbiased for p = 1 alone.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {p, by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.distance(0, [1, 2]).value
        12.0
        """
        return self._ask("distance", [a, b], p, by, options)

    @overload
    def growth(
        self, a: Any, b: Any, *, p: float = 1, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def growth(
        self, a: Any, b: Any, *, p: float = 1, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def growth(
        self, a: Any, b: Any, *, p: float = 1, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum of (b - a)^p over the keys that are larger in b. It is unbiased.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {p, by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.growth(0, 1).value
        7.0
        """
        return self._ask("growth", [a, b], p, by, options)

    @overload
    def decline(
        self, a: Any, b: Any, *, p: float = 1, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def decline(
        self, a: Any, b: Any, *, p: float = 1, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def decline(
        self, a: Any, b: Any, *, p: float = 1, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum of (a - b)^p over the keys that are smaller in b. It is unbiased.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {p, by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.decline(0, 2, p=2).value
        4.0
        """
        return self._ask("decline", [a, b], p, by, options)

    @overload
    def net_change(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def net_change(self, a: Any, b: Any, *, by: By, **options: Unpack[Options]) -> pd.DataFrame: ...
    def net_change(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The total of b less that of a. It is exact for whole rows, and otherwise unbiased.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.net_change(1, 2).value
        -7.0
        """
        return self._ask("net_change", [a, b], 1, by, options)

    def compare(
        self,
        a: Any,
        b: Any,
        *,
        by: By | None = None,
        normalize: bool = False,
        confidence: float = 0.95,
    ) -> Breakdown:
        """Say what changed from a to b: the totals, what grew and fell, and the groups and keys.

        It is exact where the samples know, and calibrated where that helps. See docs/compare.md.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        by : the key or kept columns whose groups are shown. By default one is chosen.
        {normalize, confidence}

        Returns
        -------
        A `Breakdown`, which prints as a few sentences.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> change = coordsim.sample(np.array([[1, 4, 0], [3, 2, 5]])).compare(0, 1)
        >>> change.summary.set_index("measure")["value"][["net", "growth", "new"]].tolist()
        [5.0, 7.0, 5.0]
        """
        question = make_question("distance", normalize=normalize, confidence=confidence)
        pair = find_comparison(self._sketch.calendar, [a, b])
        return Breakdown(explain(self._sketch, question, pair, grouping(self._sketch, by)))

    @overload
    def min_sum(
        self, rows: Iterable[Any], *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def min_sum(
        self, rows: Iterable[Any], *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def min_sum(
        self, rows: Iterable[Any], *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum over keys of the least value across two or more sides. It is unbiased.

        Parameters
        ----------
        rows : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.min_sum([0, 1]).value
        5.0
        """
        return self._ask("min_sum", listed_rows(rows), 1, by, options)

    @overload
    def max_sum(
        self, rows: Iterable[Any], *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def max_sum(
        self, rows: Iterable[Any], *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def max_sum(
        self, rows: Iterable[Any], *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum over keys of the largest value across two or more sides. It is unbiased.

        Parameters
        ----------
        rows : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.max_sum([0, 1]).value
        12.0
        """
        return self._ask("max_sum", listed_rows(rows), 1, by, options)

    @overload
    def total(self, row: Any, *, by: None = None, **options: Unpack[Options]) -> Estimate: ...
    @overload
    def total(self, row: Any, *, by: By, **options: Unpack[Options]) -> pd.DataFrame: ...
    def total(
        self, row: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The sum of a side's values, from its sample. With `calibrate=True` it is exact.

        Parameters
        ----------
        row : a row, or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.total(1, where="key>0").value
        9.0
        """
        return self._ask("total", [row], 1, by, options)

    @overload
    def key_count(self, side: Any, *, by: None = None, **options: Unpack[Options]) -> Estimate: ...
    @overload
    def key_count(self, side: Any, *, by: By, **options: Unpack[Options]) -> pd.DataFrame: ...
    def key_count(
        self, side: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """How many distinct keys a side has. It is exact for one whole row, and otherwise unbiased.

        Parameters
        ----------
        side : a row, or a list of rows for the keys that are in any of them.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.key_count(0).value, samples.key_count([0, 2]).value
        (2.0, 3.0)
        """
        return self._ask("key_count", [side], 1, by, options)

    @overload
    def jaccard(
        self, a: Any, b: Any, *, binary: bool = False, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def jaccard(
        self, a: Any, b: Any, *, binary: bool = False, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def jaccard(
        self,
        a: Any,
        b: Any,
        *,
        binary: bool = False,
        by: By | None = None,
        **options: Unpack[Options],
    ) -> Estimate | pd.DataFrame:
        """Weighted Jaccard similarity, sum(min) / sum(max). It is 1 where both sides are empty.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {binary, by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.jaccard(0, 2).value, 4)
        0.4286
        >>> round(samples.jaccard(0, 2, binary=True).value, 4)
        0.6667
        """
        return self._ask(find_query("jaccard", binary), [a, b], 1, by, options)

    @overload
    def bray_curtis(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def bray_curtis(
        self, a: Any, b: Any, *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def bray_curtis(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """Bray-Curtis dissimilarity, sum(|a - b|) / sum(a + b). It is 0 where both are empty.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.bray_curtis(0, 2).value, 4)
        0.4
        """
        return self._ask("bray_curtis", [a, b], 1, by, options)

    @overload
    def containment(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def containment(
        self, a: Any, b: Any, *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def containment(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """How much of a is also in b: sum(min) / sum(a), within 0 and 1. It is 1 for an empty a.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.containment(0, 2).value, 4)
        0.6
        """
        return self._ask("containment", [a, b], 1, by, options)

    @overload
    def shared_keys(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def shared_keys(
        self, a: Any, b: Any, *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def shared_keys(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """How many keys have a value above 0 on both sides. It is unbiased.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.shared_keys(0, 1).value
        2.0
        """
        return self._ask("shared_keys", [a, b], 1, by, options)

    @overload
    def cosine(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def cosine(self, a: Any, b: Any, *, by: By, **options: Unpack[Options]) -> pd.DataFrame: ...
    def cosine(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """Cosine similarity, sum(a b) / sqrt(sum(a^2) sum(b^2)): 1 less scipy's `cosine`.

        The lengths are exact for whole rows. They are estimated for a subset, for a list of rows,
        and for rows from a version 1 file. A subset that one side lacks has a cosine of 0.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.cosine(0, 1).value, 4)
        0.6517
        """
        return self._ask("cosine", [a, b], 1, by, options)

    @overload
    def jensen_shannon(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def jensen_shannon(
        self, a: Any, b: Any, *, by: By, **options: Unpack[Options]
    ) -> pd.DataFrame: ...
    def jensen_shannon(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """The Jensen-Shannon distance of the sides' shares, as scipy's `jensenshannon` has it.

        That is the root of sum(a ln(2a / (a + b)) + b ln(2b / (a + b))) / 2. Samples with
        `power=0.5` estimate it far better than the default.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.jensen_shannon(0, 1).value, 4)
        0.4419
        """
        return self._ask("jensen_shannon", [a, b], 1, by, options)

    @overload
    def estimate(
        self,
        function: Callable[[Array, Array], Array],
        a: Any,
        b: Any,
        *,
        by: None = None,
        **options: Unpack[Options],
    ) -> Estimate: ...
    @overload
    def estimate(
        self,
        function: Callable[[Array, Array], Array],
        a: Any,
        b: Any,
        *,
        by: By,
        **options: Unpack[Options],
    ) -> pd.DataFrame: ...
    def estimate(
        self,
        function: Callable[[Array, Array], Array],
        a: Any,
        b: Any,
        *,
        by: By | None = None,
        **options: Unpack[Options],
    ) -> Estimate | pd.DataFrame:
        """The sum over keys of function(a's value, b's value). It is unbiased.

        A function whose variance is infinite under this sampling gets a warning.

        Parameters
        ----------
        function : takes two arrays and returns one. It must be 0 on equal values, and must not
            fall as they move apart. One that is seen to break this is refused.
        a, b : the sides, each a row or a list of rows.
        {by, common options}

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.estimate(lambda a, b: (a**0.5 - b**0.5) ** 2, 0, 1).value, 4)
        5.5359
        """
        return self._ask(sum_of(function), [a, b], 1, by, options)

    @overload
    def pairwise(self, *, condensed: Literal[True], **options: Unpack[PairOptions]) -> Array: ...
    @overload
    def pairwise(
        self,
        *,
        condensed: Literal[False] = False,
        square: bool = False,
        nearest: int | None = None,
        shortlist: int | None = None,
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
        shortlist: int | None = None,
        estimator: str | EstimatorFunction = "lstar",
        where: Where | None = None,
        confidence: float = 0.95,
        calibrate: bool = False,
        normalize: bool = False,
        threads: int | None = None,
        binary: bool = False,
        **options: Any,
    ) -> pd.DataFrame | Array:
        """Compare every two rows.

        Parameters
        ----------
        query : the name of a query of two rows, or a function as `estimate` takes it.
        rows : only these rows, in this order. A range such as "2008..2012" lists its rows.
        condensed : give the values alone, as the array that scipy's `linkage` takes.
        square : give the values alone, as a square DataFrame labelled by the rows.
        nearest : give only this many nearest rows for each row, nearest first.
        shortlist : with `nearest`, estimate only this many candidates for each row, chosen by the
            keys that they share. It is far quicker, but may miss a neighbour. See docs/search.md.
        threads : all cores unless given.
        {p, binary, common options}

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
        options |= {"query": query, "p": p, "binary": binary, "estimator": estimator}
        options |= {"confidence": confidence, "calibrate": calibrate, "normalize": normalize}
        question = question_of(options, "pairwise")
        if not question.query.in_all_pairs:
            served = ", ".join(name for name, each in QUERIES.items() if each.in_all_pairs)
            raise CoordsimError(f"pairwise serves {served}; not {question.query.name}")
        chosen = find_each_row(self._sketch.calendar, rows)
        if nearest is not None:
            if rows is not None and len(chosen) == 1:
                warn(
                    "rows also limits the rows that each is compared with, so one row has no "
                    "neighbours; for one row against all, use Samples.nearest (coordsim nearest)"
                )
            count = check_integer("nearest", nearest, 1, MAX_PAIRS)
            among = np.array(chosen, np.int64)
            search = Search(self._sketch, among, question, count, shortlist, where, threads)
            return search.of_each_row()
        if shortlist is not None:
            raise CoordsimError("shortlist chooses candidates for nearest; give nearest too")
        pairs = Pairs(self._sketch, question, chosen, where, threads)
        if condensed:
            if question.query.similarity:
                warn(
                    f"{question.query.name} is a similarity, and scipy's linkage takes distances: "
                    "it would join the most different rows first. Turn these into distances, as by "
                    '1 - x for a share, or ask for "bray_curtis"'
                )
            return pairs.condensed()
        return pairs.square() if square else pairs.long()

    def nearest(
        self, row: Any, n: int = 5, *, shortlist: int | None = None, **options: Unpack[PairOptions]
    ) -> pd.DataFrame:
        """The rows that are most like one row, or like each row of other samples.

        Parameters
        ----------
        row : the row to compare with the others, or any side, such as "mean(2008..2012)". It may
            also be `Samples` with the same salt, scheme and power, whatever their labels and k.
        n : how many to list for each.
        rows : the rows to choose among; by default all.
        shortlist, query, threads : as in `pairwise`.
        {p, binary, common options}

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
        >>> samples.nearest(coordsim.sample(np.array([[3, 3, 5]])), 1)
           row_a  row_b  value  stderr  low  high
        0      0      1    1.0     0.0  1.0   1.0
        """
        sketch = self._sketch
        question = question_of(options, "nearest")
        count = check_integer("n", n, 1, MAX_PAIRS)
        among = np.arange(len(sketch.labels))
        if options.get("rows") is not None:
            among = np.array(find_each_row(sketch.calendar, options["rows"]), np.int64)
        how = shortlist, options.get("where"), options.get("threads")
        search = Search(sketch, among, question, count, *how)
        if isinstance(row, Samples):
            found = search.of_samples(row._sketch)
        elif getattr(row, "ndim", 1) > 1:
            raise CoordsimError("nearest takes new data as Samples; sample it first")
        else:
            (side,) = find_comparison(sketch.calendar, [row]).sides
            found = search.of_side(side)
            among = np.append(among[~np.isin(among, side.rows)], side.rows)
        if "normalize" not in options and (hint := shares_hint(sketch, question, among)):
            warn(hint)
        return found

    def changes(
        self,
        lag: int | str = 1,
        *,
        window: int = 1,
        baseline: Any = None,
        along: By | None = None,
        **options: Unpack[PairOptions],
    ) -> pd.DataFrame:
        """Each row against an earlier one, or against the mean of several.

        Parameters
        ----------
        lag : how far back: a time such as "3h", "7d", "1w", "12mo" or "1y", or a number of rows.
            A row with none that far back is left out.
        window : take the mean of this many rows, each one `lag` before the next.
        baseline : rows, such as "2024-01", whose mean takes the place of the earlier row.
        along : the row column or columns that are the time. The others tell series apart, such as
            sites. By default the columns' types and names decide.
        rows : compare only these. If the lag is a number of rows, it then counts only these too.
        query, threads : as in `pairwise`. The query may also be "growth", "decline" or
            "net_change".
        {p, binary, common options}

        Returns
        -------
        The DataFrame that `pairwise` gives, with the earlier row or the mean as row_a.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> samples.changes(query="growth")["value"].tolist()
        [7.0, 0.0]
        """
        calendar = self._sketch.calendar.running_along(along)
        asked = against_earlier(calendar, options.get("rows"), lag, window, baseline)
        question = question_of(options, "changes")
        where = options.get("where")
        pairs = Pairs(self._sketch, question, rows_in(asked), where, options.get("threads"))
        numbers = [(pairs.number(side), row) for side, row in asked]
        return pairs.frame(np.array(numbers, np.int64).reshape(-1, 2))

    def check(
        self,
        row: Any = None,
        max_score: float = 5,
        *,
        along: By | None = None,
        complete: bool = False,
        holidays: Any = None,
        mute: str | Iterable[str] | None = None,
        ignore: Any = None,
    ) -> Verdict:
        """Say whether a row is unusual beside the earlier ones, and why.

        Parameters
        ----------
        row : the latest by default. It may be a period that is absent. If it stands for several
            rows, such as all sites of a night, the verdict is of the most pressing, and lists all.
        max_score : the row is unusual if a signal, such as its total, is further than this from
            what was expected, in units of its usual error. See docs/check.md.
        along : as in `changes`.
        complete : the row's period is over, so make no allowance if its data stops early.
        holidays : a code of the `holidays` package, such as "US", "DE-BY" or "NYSE", or a list of
            codes and dates. Those days may be absent or unlike the others.
        mute : signals, columns or groups that raise no alarm, such as ["total:up", "tailnum"].
            With ":up" or ":down", only that direction is muted.
        ignore : rows or ranges, such as "2024-03-01..2024-03-10", that say nothing of what is
            usual. They are still judged.

        Returns
        -------
        A `Verdict`.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> values = np.full((30, 50), 10)
        >>> values[-1] *= 2
        >>> verdict = coordsim.sample(values).check()
        >>> verdict.row, verdict.status, verdict.since
        (29, 'unusual', 29)
        >>> print(verdict.reason)
        The total is 1,000; it is usually 500. The total for each key is 20; it is usually 10.
        """
        options = CheckOptions.checked(max_score, complete, holidays, mute, ignore)
        return check_row(self._checker(along, options), row)

    def checks(
        self,
        max_score: float = 5,
        *,
        along: By | None = None,
        holidays: Any = None,
        mute: str | Iterable[str] | None = None,
        ignore: Any = None,
    ) -> pd.DataFrame:
        """Judge every row as `check` would have when it was the latest.

        Parameters
        ----------
        max_score, along, holidays, mute, ignore : as in `check`.

        Returns
        -------
        A DataFrame of row, status, score and signal, which is the one with the highest score.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> coordsim.sample(np.ones((30, 50))).checks()["status"].value_counts().to_dict()
        {'usual': 16, 'too little history': 14}
        """
        options = CheckOptions.checked(max_score, False, holidays, mute, ignore)
        return table_of_checks(self._checker(along, options))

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
        {p, estimator, where, normalize}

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
        question = make_question(query, p=p, estimator=estimator, normalize=normalize)
        comparison = find_comparison(self._sketch.calendar, listed_rows(rows))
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
        {where, normalize}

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
        comparison = find_comparison(self._sketch.calendar, [a, b])
        return by_key.movers(self._sketch, question, comparison, where, n)

    def report(
        self,
        path: PathLike,
        *,
        lag: int | str = 1,
        along: By | None = None,
        by: By | None = None,
        ordered: bool | None = None,
        title: str | None = None,
        holidays: Any = None,
        mute: str | Iterable[str] | None = None,
        ignore: Any = None,
        **options: Unpack[PairOptions],
    ) -> None:
        """Write one self-contained page of what changed. See docs/reports.md.

        Parameters
        ----------
        path : where to write. Only a page of coordsim's or an empty file is ever replaced.
        lag, along : as in `changes`.
        by : the key or kept columns whose groups are shown. By default one is chosen.
        ordered : whether the rows follow each other. By default their labels decide.
        title : the page's heading.
        holidays, mute, ignore : as in `check`.
        **options : as in `changes`, such as query, normalize, where and rows.

        Examples
        --------
        >>> import coordsim, numpy, pathlib, tempfile
        >>> samples = coordsim.sample(numpy.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     samples.report(f"{folder}/page.html", normalize=True)
        ...     "L1 distance of shares" in pathlib.Path(folder, "page.html").read_text("utf-8")
        True
        """
        from coordsim.display.sample_page import write_report  # matplotlib is slow to import

        write_report(
            self._sketch,
            path,
            CheckOptions.checked(holidays=holidays, mute=mute, ignore=ignore),
            lag=lag,
            along=along,
            by=by,
            ordered=ordered,
            title=title,
            **options,
        )

    def _repr_html_(self) -> str:
        from coordsim.display.sample_facts import samples_html

        return samples_html(self._sketch)

    def _checker(self, along: By | None, options: CheckOptions) -> Checker:
        return Checker(self._sketch.calendar.running_along(along), lambda _: self._sketch, options)

    def _ask(
        self, query: object, sides: list[Any], p: float, by: By | None, options: Options
    ) -> Estimate | pd.DataFrame:
        name = getattr(query, "name", str(query))
        refuse_unknown("option", options, [*COMMON_FIELDS, "by"], name)
        question = make_question(query, p=p, **options)
        where = options.get("where")
        return ask(self._sketch, question, find_comparison(self._sketch.calendar, sides), where, by)

    def _rows(self, rows: Any, may_be_none: bool = False) -> list[int]:
        if rows is None:
            raise CoordsimError("name a row, a list of rows or a range")
        return find_each_row(self._sketch.calendar, rows, may_be_none)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Samples):
            return NotImplemented
        return same_samples(self._sketch, other._sketch)

    def __repr__(self) -> str:
        sketch = self._sketch
        power = "" if self.power == 1 else f", power {self.power:g}"
        keys = "" if sketch.layout.has_keys else " without keys"
        return (
            f"<Samples of {len(sketch.labels):,} rows{keys}: {len(sketch.values):,} of "
            f"{sketch.counts.sum():,} entries kept, scheme {self.scheme}{power}, salt {self.salt}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the file format, not the classes, so that they outlive changes to those.
        sketch = self._sketch
        return _unpickle, (version_of(sketch), entries_table(sketch), header_of(sketch))


def _unpickle(version: int, table: Any, header: dict[str, Any]) -> Samples:
    if version > FORMAT_VERSION:
        raise CoordsimError(f"this pickle has format version {version}; upgrade coordsim")
    return Samples(restore(table, header))
