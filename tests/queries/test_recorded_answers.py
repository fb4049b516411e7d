"""Answers stay as they were when their coverage was measured.

Intervals and calibration have guards that no formula fixes, and only `make coverage` shows that
they hold. So these figures are no reference: they only make a change to those guards a deliberate
one. After such a change, run `make coverage`, and record the answers again with

    PYTHONPATH=tests python tests/queries/test_recorded_answers.py
"""

import numpy as np
import pandas as pd
import pytest
import twins
from questions import asked

import coordsim
from coordsim.queries.registry import QUERIES

RECORD = twins.ROOT / "tests" / "queries" / "recorded-answers.csv"
FIGURES = list(coordsim.Estimate._fields)
PAIR = 0, 1
SUMS = [0, 2], [1, 2, 3]


def lines(spread=1.5, noise=0.5, absent=0.15, growth=1.2, negative=0.0):
    random = np.random.default_rng(0)
    values = np.exp(spread * random.normal(size=200) + noise * random.normal(size=(4, 200)))
    values *= growth ** np.arange(4)[:, None]
    values *= np.where(random.random(values.shape) < negative, -1, 1)
    day, key = np.nonzero(random.random(values.shape) >= absent)
    return pd.DataFrame({"day": day, "id": key, "v": values[day, key], "group": key % 3})


# Each with its lines, how they are sampled, its sides, and the options of its queries.
CASES = {
    "usual": (lines(), {}, PAIR, {}),
    "shares": (lines(), {"power": 0.7}, PAIR, {"normalize": True}),
    "subset": (lines(), {"scheme": "ppswor"}, PAIR, {"where": "group=1"}),
    "sums": (lines(), {"scheme": "pps"}, SUMS, {}),
    "apart": (lines(absent=0.7), {"k": 16}, PAIR, {}),
    "one-sided": (lines(noise=0.25, absent=0, growth=1.5), {}, PAIR, {}),
    "signed": (lines(negative=0.2), {"negative": "keep"}, PAIR, {}),
    "uniform": (lines(spread=0.5), {"scheme": "uniform"}, PAIR, {}),
    "few heavy": (lines(spread=3), {"k": 6, "power": 1.5}, PAIR, {}),
    "alpha": (lines(), {}, PAIR, {"estimator": "alpha:1.5"}),
}


def answers_of(case):
    frame, how, sides, options = CASES[case]
    samples = coordsim.sample(frame, **twins.COLUMNS, keep="group", **{"k": 32} | how)
    questions = [*((name, {}) for name in QUERIES), ("distance", {"p": 2})]
    answers = {}
    for name, more in questions:
        for calibrate in (False, True):
            title = name + "".join(f" {n}={x}" for n, x in more.items())
            if calibrate:
                title += " calibrated"
            try:
                answers[title] = asked(
                    samples, name, *sides, **options, **more, calibrate=calibrate
                )
            except coordsim.CoordsimError:
                continue
    if not options.keys() - {"normalize"}:
        change = samples.compare(*sides, **options)
        for table in (change.summary, change.groups):
            for name, figures in zip(table.iloc[:, 0], table[FIGURES].to_numpy(), strict=True):
                answers[f"compare {name}"] = figures
    return pd.DataFrame(list(map(list, answers.values())), list(answers), FIGURES)


@pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")
@pytest.mark.parametrize("case", CASES)
def test_answers_are_as_recorded(case):
    recorded = pd.read_csv(RECORD, index_col=[0, 1]).loc[case].rename_axis(None)
    pd.testing.assert_frame_equal(answers_of(case), recorded, rtol=1e-6, atol=1e-9)


if __name__ == "__main__":
    table = pd.concat({case: answers_of(case) for case in CASES}, names=["case", "query"])
    table.to_csv(RECORD, float_format="%.8g")
