"""Laws that hold across queries, options, schemes and sides, on small random tables."""

import contextlib
import io
import json
import tempfile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import twins
from hypothesis import example, given, settings
from hypothesis import strategies as st
from questions import asked, definitions

import coordsim
from coordsim import CoordsimError, mean_of
from coordsim.cli.main import main
from coordsim.queries.registry import QUERIES

pytestmark = pytest.mark.filterwarnings("ignore::coordsim.CoordsimWarning")

UNITLESS = {"key_count", "shared_keys", "jaccard", "binary_jaccard", "bray_curtis", "containment"}
UNITLESS |= {"reverse_containment", "cosine", "jensen_shannon"}


class Case(NamedTuple):
    values: np.ndarray
    how: dict
    sides: list  # each as its rows, and whether it is their mean
    options: dict

    def samples(self, unit=1.0, **how):
        return coordsim.sample(self.values * unit, **self.how | how)

    def given(self):
        return [mean_of(rows) if is_mean else rows for rows, is_mean in self.sides]

    def written(self):
        texts = [("+".join(map(str, rows)), is_mean) for rows, is_mean in self.sides]
        return [f"mean({text})" if is_mean else text for text, is_mean in texts]

    def answers(self, samples, sides):
        return {name: asked(samples, name, *sides, **self.options) for name in QUERIES}


@st.composite
def cases(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    values = np.exp(random.normal(size=24) + 0.5 * random.normal(size=(4, 24)))
    values[:, 1:] *= random.random((4, 23)) > 0.2
    if draw(st.booleans()):  # rows with one total, which may then be mistaken for each other
        values[1] = random.permutation(values[0])
    scheme = draw(st.sampled_from(twins.SCHEMES))
    power = 1 if scheme == "uniform" else draw(st.sampled_from([1, 0.6]))
    how = {"scheme": scheme, "power": power, "k": draw(st.sampled_from([3, 10])), "salt": 1}
    side = st.tuples(st.lists(st.integers(0, 3), min_size=1, max_size=3), st.booleans())
    plain = st.just([([0], False), ([1], False)])
    options = {"calibrate": draw(st.booleans()), "normalize": draw(st.booleans())}
    return Case(values, how, draw(plain | st.lists(side, min_size=2, max_size=2)), options)


def near(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-6)


@settings(max_examples=60)
@given(cases())
def test_whole_rows_give_the_definitions(case):
    sides = [case.values[rows].sum(axis=0) / len(rows) ** is_mean for rows, is_mean in case.sides]
    sides = [side / side.sum() ** case.options["normalize"] for side in sides]
    with np.errstate(all="ignore"):
        expected = {name: np.nan_to_num(true) for name, true in definitions(*sides).items()}
    for name, (value, *rest) in case.answers(case.samples(k=24), case.given()).items():
        assert value == near(expected[name]) and rest == [0, value, value], name


@settings(max_examples=60)
@given(cases(), st.sampled_from([1e-7, 0.3, 1000.0]))
def test_the_answers_agree_in_any_order_and_unit(case, unit):
    """Three properties in one test, since working out the answers is what takes time."""
    answers = case.answers(case.samples(), case.given())
    check_that_they_agree(answers)
    check_the_other_order(case, answers)
    check_another_unit(case, answers, unit)


def check_the_other_order(case, answers):
    samples, sides = case.samples(), case.given()[::-1]
    mirrors = {name: name for name, query in QUERIES.items() if query.symmetric}
    mirrors |= {"growth": "decline", "containment": "reverse_containment"}
    for name, mirror in mirrors.items():
        assert answers[name] == near(asked(samples, mirror, *sides, **case.options)), name


def check_another_unit(case, answers, unit):
    scaled = case.answers(case.samples(unit), case.given())
    for name in QUERIES:
        divisor = 1 if name in UNITLESS or case.options["normalize"] else unit
        assert np.divide(scaled[name], divisor) == near(answers[name]), name


def check_that_they_agree(answers):
    assert all(low <= value <= high for value, _, low, high in answers.values())
    of = {name: answer.value for name, answer in answers.items()}
    assert of["distance"] == of["range_sum"] == near(of["growth"] + of["decline"])
    assert of["max_sum"] - of["min_sum"] == near(of["range_sum"])
    assert of["jaccard"] * of["max_sum"] == near(of["min_sum"])
    assert of["bray_curtis"] * (of["max_sum"] + of["min_sum"]) == near(of["range_sum"])
    assert of["containment"] * (of["min_sum"] + of["decline"]) == near(of["min_sum"])


@settings(max_examples=40)
@given(cases(), st.sampled_from(list(QUERIES)))
def test_all_pairs_the_command_and_the_runner_equal_the_query(case, name):
    samples, query = case.samples(), QUERIES[name]
    sides = case.written()[: query.sides]
    expected = asked(samples, name, *case.given(), **case.options)

    flags = [f"--{option}" for option, is_on in case.options.items() if is_on]
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        samples.save(path := f"{folder}/samples.parquet")
        assert main(["distance", path, *sides, "--query", name, "--format=json", *flags]) == 0
    assert [json.loads(out.getvalue())[field] for field in expected._fields] == list(expected)

    config = {
        "data": {"path": case.values, "pairs": [case.given()]},
        "sampling": {field: case.how[field] for field in ("scheme", "power", "k")},
        "estimate": {"query": name, **case.options},
        "run": {"trials": 2},
    }
    trials = coordsim.run(config).trials.query("trial == 1")
    assert list(expected) in trials[["estimate", "stderr", "low", "high"]].to_numpy().tolist()

    if query.sides != 1:
        for a, b, *answer in samples.changes(query=name, **case.options).to_numpy():
            assert answer == near(asked(samples, name, a, b, **case.options))
    if query.in_all_pairs:
        matrix = samples.pairwise(query=name, square=True, **case.options)
        assert matrix.loc[2, 1] == near(asked(samples, name, 2, 1, **case.options).value)


ROWS = [
    [1, 2, 10],
    ["a", "a+b", "mean(a)"],
    pd.to_datetime(["2024-01-01", "2024-01-02", "2024-02-01"]).date,
    pd.to_datetime(["2024-01-01 05:00", "2024-01-01 06:00", "2024-02-01 00:00"], utc=True),
    [0.5, 1.5, 2.5],
]
FRAMES = [pd.DataFrame({"row": rows, "site": "x", "id": ["a", "b", "7"]}) for rows in ROWS]
KEPT = {"n": [1, 2, None], "x": 0.5, "when": ROWS[2], "is": True, "blob": b"z"}
LABELLED = [
    coordsim.sample(frame.assign(**KEPT), row=row, key="id", keep=list(KEPT))
    for frame in FRAMES
    for row in ("row", ["site", "row"])
]
WORDS = [*"+-,:() '\"=<>!.aTx012²\0\ud800", "..", "mean(", "2024-01", "-01", "e999"]


def texts(*words):
    return st.lists(st.sampled_from([*WORDS, *words]), max_size=7).map("".join)


@settings(max_examples=600)
@given(st.sampled_from(LABELLED), texts("10", " 05:00", "Z", "x,"))
@example(LABELLED[0], "1.." + "9" * 5000)
@example(LABELLED[0], "1..--2")
def test_any_side_gives_an_answer_or_a_refusal(samples, side):
    with contextlib.suppress(CoordsimError):
        assert samples.total(side).value > 0


@settings(max_examples=600)
@given(
    st.sampled_from(["id", *KEPT, ""]), st.sampled_from(["=", "<", ">=", "!=", ""]), texts("true")
)
def test_any_condition_gives_an_answer_or_a_refusal(column, sign, text):
    with contextlib.suppress(CoordsimError):
        assert LABELLED[0].total([1, 2, 10], where=column + sign + text).value in (0, 1, 2, 3)
