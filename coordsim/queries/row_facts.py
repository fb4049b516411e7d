"""What is known of each row, whether it has one part or several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from coordsim.core import Array
from coordsim.labels.indexing import label_series
from coordsim.queries.query import Estimate
from coordsim.queries.registry import make_question
from coordsim.queries.sides import Comparison
from coordsim.queries.single import ask
from coordsim.sampling.sketch import Sketch


def key_counts(sketch: Sketch, rows: Sequence[int]) -> Array:
    """Exact for a row of one part. Parts may share keys, so for several it is an estimate."""
    least, most = sketch.by_row(sketch.counts, np.maximum), sketch.by_row(sketch.counts)
    counts, question = most[rows], make_question("key_count")
    for at, row in enumerate(rows):
        if least[row] < most[row]:
            estimate: Estimate = ask(sketch, question, Comparison.of_rows([row]), None, None)
            counts[at] = np.clip(round(estimate.value), least[row], most[row])
    return np.asarray(counts)


def describe_rows(sketch: Sketch) -> pd.DataFrame:
    """See `Samples.info`."""
    sizes, extents = sketch.by_row(sketch.sizes, np.minimum), sketch.calendar.extents
    frame = pd.DataFrame(
        {
            "row": label_series(sketch.labels),
            "k": pd.arrays.IntegerArray(sizes.copy(), sizes == 0),
            "keys": key_counts(sketch, range(len(sizes))),
            "kept": sketch.by_row(np.diff(sketch.starts)),
            "total": sketch.by_row(sketch.totals),
            "threshold": sketch.by_row(sketch.thresholds[:, 1], np.maximum),
        }
    )
    if sketch.has_sums:
        frame["parts"] = np.diff(sketch.part_starts)
    if np.isfinite(extents["ends"]).any():
        frame["spanned"] = (extents["ends"] - extents["begins"]).round(4)
        frame["partial"] = sketch.calendar.is_partial
    return frame
