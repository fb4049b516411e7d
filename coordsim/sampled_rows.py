"""The half of `Samples` that describes, shrinks and saves what was kept."""

from typing import Any, Self

import numpy as np
import pandas as pd

from coordsim.errors import check_flag
from coordsim.labels.indexing import label_list, label_series
from coordsim.queries.subsets import to_frame
from coordsim.sampling.merging import downsample
from coordsim.sampling.sketch import Sketch
from coordsim.sampling.stored_form import entries_table, file_form, same_samples
from coordsim.storage.atomic import PathLike
from coordsim.storage.sample_file import check_sample_target, write_sample_file


class SampledRows:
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
        return {"row": layout.row, "key": layout.key, "keep": layout.keep, "value": layout.value}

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

        Examples
        --------
        >>> import coordsim, numpy as np
        >>> values = np.array([[4, 0, 0, 1], [6, 1, 1, 1]])
        >>> coordsim.sample(values, scheme="pps", k=2).info().drop(columns="kept")
           row  k  keys  total  threshold
        0    0  2     2    5.0        0.0
        1    1  2     4    9.0        3.0
        """
        sketch = self._sketch
        return pd.DataFrame(
            {
                "row": label_series(sketch.labels),
                "k": pd.arrays.IntegerArray(sketch.sizes.copy(), sketch.sizes == 0),
                "keys": sketch.counts,
                "kept": np.diff(sketch.starts),
                "total": sketch.totals,
                "threshold": sketch.thresholds[:, 1],
            }
        )

    def to_pandas(self) -> pd.DataFrame:
        """List the kept entries.

        Returns
        -------
        DataFrame
            A line for each entry: its row, key, kept and value columns under the data's own
            names, and its key's `_seed`.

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
            column is left out, since seeds follow from keys.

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

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, SampledRows):
            return NotImplemented
        return same_samples(self._sketch, other._sketch)

    def __repr__(self) -> str:
        sketch = self._sketch
        power = "" if self.power == 1 else f", power {self.power:g}"
        return (
            f"<Samples of {len(sketch.labels):,} rows: {len(sketch.values):,} of "
            f"{sketch.counts.sum():,} entries kept, scheme {self.scheme}{power}, salt {self.salt}>"
        )
