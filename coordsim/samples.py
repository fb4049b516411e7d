"""`Samples`: coordinated samples of some rows, and the questions that they answer."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypedDict, Unpack, overload

import pandas as pd

from coordsim.core import Array
from coordsim.errors import CoordsimError, unknown
from coordsim.estimators.custom import EstimatorFunction
from coordsim.queries.functions import UserSum
from coordsim.queries.query import Estimate
from coordsim.queries.registry import make_question
from coordsim.queries.sides import find_comparison, listed_rows
from coordsim.queries.single import ask
from coordsim.queries.subsets import Where
from coordsim.sample_tables import PairOptions, SampleTables
from coordsim.sampling.stored_form import entries_table, header_of, restore
from coordsim.storage.atomic import PathLike
from coordsim.storage.sample_file import FORMAT_VERSION

By = str | Sequence[str]


class Options(TypedDict, total=False):
    """The options that every query takes. See `Samples`."""

    estimator: str | EstimatorFunction
    where: Where | None
    confidence: float
    calibrate: bool
    normalize: bool


class Samples(SampleTables):
    """Made by `coordsim.sample`, `coordsim.load` and `coordsim.merge`. It never changes.

    A query compares sides. A side is a row's label, or a list of rows for their sum. The texts
    "2008..2012" and "mon+tue" are such lists, and a tuple is one label. Every query takes these:

    estimator : "lstar" (the default), "alpha:1.5", "truncated:1.5", "qoa", "ustar", "optimal", or
        a function of your own (docs/own-estimator.md).
    where : conditions such as "sex=F", or a function from a frame of the key and kept columns to a
        boolean mask.
    by : key or kept columns to group by.
    confidence : the level of the interval, 0.95 by default.
    calibrate : use what is known exactly of the whole rows to lower the error, for a small bias.
    normalize : compare shares, with each side divided by its whole total.
    """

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
        p : the exponent, above 0.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        p : the exponent, above 0.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        p : the exponent, above 0.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        p : the exponent, above 0.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
    def jaccard(
        self, a: Any, b: Any, *, by: None = None, **options: Unpack[Options]
    ) -> Estimate: ...
    @overload
    def jaccard(self, a: Any, b: Any, *, by: By, **options: Unpack[Options]) -> pd.DataFrame: ...
    def jaccard(
        self, a: Any, b: Any, *, by: By | None = None, **options: Unpack[Options]
    ) -> Estimate | pd.DataFrame:
        """Weighted Jaccard similarity, sum(min) / sum(max). It is 1 where both sides are empty.

        Parameters
        ----------
        a, b : the sides, each a row or a list of rows.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

        Returns
        -------
        An `Estimate`, or with `by` a DataFrame with a line for each group.

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5], [1, 2, 2]]))
        >>> round(samples.jaccard(0, 2).value, 4)
        0.4286
        """
        return self._ask("jaccard", [a, b], 1, by, options)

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        function : takes two arrays and returns one. It must be 0 on equal values, and never fall
            as they part. One that is seen to break this is refused.
        a, b : the sides, each a row or a list of rows.
        by, estimator, where, confidence, calibrate, normalize : see `Samples`.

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
        return self._ask(UserSum.of(function), [a, b], 1, by, options)

    def report(
        self,
        path: PathLike,
        *,
        lag: int = 1,
        by: By | None = None,
        ordered: bool | None = None,
        title: str | None = None,
        **options: Unpack[PairOptions],
    ) -> None:
        """Write one self-contained page of what changed. See docs/reports.md.

        Parameters
        ----------
        path : where to write. Only a page of coordsim's or an empty file is ever replaced.
        lag : compare each row with the one this many before it.
        by : the key or kept columns whose groups are shown. By default one is chosen.
        ordered : whether the rows follow each other. By default their labels decide.
        title : the page's heading.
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

        write_report(self, path, lag=lag, by=by, ordered=ordered, title=title, **options)

    def _repr_html_(self) -> str:
        from coordsim.display.sample_facts import samples_html

        return samples_html(self)

    def _ask(
        self, query: object, sides: list[Any], p: float, by: By | None, options: Options
    ) -> Estimate | pd.DataFrame:
        for option in options.keys() - Options.__annotations__:
            raise unknown(
                "option",
                option,
                [*Options.__annotations__, "by"],
                getattr(query, "name", str(query)),
            )
        where = options.pop("where", None)
        question = make_question(query, p, **options)  # type: ignore[misc]
        return ask(self._sketch, question, find_comparison(self._sketch.labels, sides), where, by)

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickles hold the file format, not the classes, so that they outlive changes to those.
        return _unpickle, (FORMAT_VERSION, entries_table(self._sketch), header_of(self._sketch))


def _unpickle(version: int, table: Any, header: dict[str, Any]) -> Samples:
    if version > FORMAT_VERSION:
        raise CoordsimError(f"this pickle has format version {version}; upgrade coordsim")
    return Samples(restore(table, header))
