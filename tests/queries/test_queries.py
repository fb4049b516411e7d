import numpy as np
import pandas as pd
import pytest
import twins
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import pdist
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError
from coordsim.queries import pairwise

FRAME = twins.lines(0, rows=5)
SAMPLES = coordsim.sample(FRAME, **COLUMNS, k=40, keep="group")


def every_query(samples, **options):
    return {
        "range_sum": samples.range_sum([0, 1, 2], p=1.5, **options),
        "l1": samples.distance(0, 1, **options),
        "l2": samples.distance(0, 1, p=2, **options),
        "growth": samples.growth(0, 1, **options),
        "decline": samples.decline(0, 1, p=2, **options),
        "min_sum": samples.min_sum([0, 1], **options),
        "max_sum": samples.max_sum([0, 1, 2], **options),
        "total": samples.total(1, **options),
        "jaccard": samples.jaccard(0, 1, **options),
        "bray_curtis": samples.bray_curtis(0, 1, **options),
    }


def true_answers(frame):
    a, b, c = twins.dense(frame)[:3]
    return {
        "range_sum": (np.ptp([a, b, c], axis=0) ** 1.5).sum(),
        "l1": abs(a - b).sum(),
        "l2": np.linalg.norm(a - b),
        "growth": (b - a).clip(0).sum(),
        "decline": ((a - b).clip(0) ** 2).sum(),
        "min_sum": np.minimum(a, b).sum(),
        "max_sum": np.max([a, b, c], axis=0).sum(),
        "total": b.sum(),
        "jaccard": np.minimum(a, b).sum() / np.maximum(a, b).sum(),
        "bray_curtis": abs(a - b).sum() / (a + b).sum(),
    }


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("options", [{}, {"calibrate": True}, {"estimator": "alpha:1.5"}])
def test_rows_kept_whole_give_exact_answers(scheme, options):
    k = FRAME.groupby("day").size().max()
    samples, expected = coordsim.sample(FRAME, **COLUMNS, k=k, scheme=scheme), true_answers(FRAME)
    for name, (value, stderr, low, high) in every_query(samples, **options).items():
        assert value == pytest.approx(expected[name], rel=1e-12)
        assert (stderr, low, high) == (0, value, value)


@pytest.mark.parametrize("estimator", ["optimal", "ustar", "truncated:1.5"])
def test_two_row_estimators_are_exact_on_whole_rows(estimator):
    found = coordsim.sample(FRAME, **COLUMNS).distance(0, 1, p=2, estimator=estimator)
    assert found.value == pytest.approx(true_answers(FRAME)["l2"]) and found.stderr == 0


@pytest.mark.parametrize("scheme", SCHEMES)
def test_identical_rows_give_exactly_zero(scheme):
    one = FRAME[FRAME["day"] == 0]
    parts = [
        coordsim.sample(one.assign(day=day), **COLUMNS, k=k, scheme=scheme)
        for day, k in enumerate([20, 20, 50])
    ]
    samples = coordsim.merge(parts)
    for estimator in ["lstar", "alpha:2"] + ["optimal", "ustar"] * (scheme in SCHEMES[:2]):
        for other in (1, 2):
            found = samples.distance(0, other, p=2, estimator=estimator)
            assert found[:3] == (0, 0, 0) and found.high > 0  # a difference may have been missed
    assert samples.jaccard(0, 1).value == 1
    assert samples.distance(0, 1, calibrate=True).value == 0
    assert samples.distance(0, 0) == (0, 0, 0, 0)


def test_a_query_is_the_sum_of_key_estimates_at_conditional_thresholds():
    values = FRAME.pivot_table("v", "id", "day", fill_value=0)[[0, 1]]
    seeds = pd.Series([twins.seed([key], 0) for key in values.index], values.index)
    priorities = values.div(seeds, axis=0)
    for estimator, p in (("lstar", 1), ("alpha:1.5", 2), ("optimal", 1), ("ustar", 0.5)):
        expected = 0
        for key in values.index:
            thresholds = np.sort(priorities.drop(key), axis=0)[-40]
            options = {"p": p, "estimator": estimator}
            expected += coordsim.key_estimate(values.loc[key], thresholds, seeds[key], **options)
        assert SAMPLES.range_sum([0, 1], **options).value == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.slow
def test_answers_stay_in_range_and_agree_with_each_other(scheme, calibrate):
    for salt in range(40):
        frame = twins.lines(salt, keys=30)
        samples = coordsim.sample(frame, **COLUMNS, k=1 + salt % 8, scheme=scheme, salt=salt)
        found = every_query(samples, calibrate=calibrate)
        for value, stderr, low, high in found.values():
            assert 0 <= low <= value <= high < np.inf and 0 <= stderr < np.inf
        assert found["jaccard"].high <= 1 and found["bray_curtis"].high <= 1
        decline = samples.decline(0, 1, calibrate=calibrate).value
        assert found["growth"].value + decline == pytest.approx(found["l1"].value)
        largest = samples.max_sum([0, 1], calibrate=calibrate).value
        assert largest * found["jaccard"].value == pytest.approx(found["min_sum"].value)


def test_groups_are_subsets_and_add_up():
    grouped = every_query(SAMPLES, by="group")
    for group in range(3):
        by_function = every_query(SAMPLES, where=lambda keys, g=group: keys["group"] == g)
        assert every_query(SAMPLES, where=f"group={group}") == by_function
        for name, frame in grouped.items():
            assert list(frame) == ["group", "value", "stderr", "low", "high"]
            assert tuple(frame.iloc[group]) == pytest.approx((group, *by_function[name]))
    assert grouped["l1"]["value"].sum() == pytest.approx(SAMPLES.distance(0, 1).value)


def test_subsets_of_whole_rows_are_exact():
    samples = coordsim.sample(FRAME, **COLUMNS, keep="group")
    expected = true_answers(FRAME[(FRAME["group"] != 1) & (FRAME["id"] >= 100)])
    for where in (
        ["group=0", "group = 2", "id>=99.5"],
        lambda keys: ((keys["group"] != 1) & (keys["id"] >= 100)).sort_values(),
    ):
        found = {name: own.value for name, own in every_query(samples, where=where).items()}
        assert found == pytest.approx(expected)


def test_missing_attributes_form_a_group_and_names_do_not_collide():
    frame = FRAME.assign(value=FRAME["group"].astype("Int64").where(FRAME["group"] > 0))
    samples = coordsim.sample(frame, **COLUMNS, k=40, keep="value")
    found, expected = samples.total(0, by="value"), SAMPLES.total(0, by="group")
    assert found["value_"].tolist() == [1, 2, pd.NA]
    assert found["value"].tolist() == pytest.approx(expected["value"][[1, 2, 0]].tolist())
    chosen = samples.total(0, where=lambda keys: keys["value"] == 1)
    assert chosen.value == pytest.approx(expected["value"][1])


def test_contributions_show_what_drove_a_change():
    frame = FRAME.copy()
    frame.loc[(frame["day"] == 1) & (frame["id"] == 5), "v"] = 1e4
    samples = coordsim.sample(frame, **COLUMNS, k=40, keep="group")
    found = samples.contributions([0, 1])
    assert list(found) == ["id", "group", "v_0", "v_1", "estimate", "share"]
    assert (found["id"][0], found["v_1"][0]) == (5, 1e4)
    assert found["estimate"].sum() == pytest.approx(samples.distance(0, 1).value)
    assert found[["v_0", "v_1"]].count().tolist() == [40, 40]
    declines = samples.contributions([0, 1], query="decline")["estimate"]
    assert declines.sum() == pytest.approx(samples.decline(0, 1).value)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("calibrate", [False, True])
def test_empty_rows(scheme, calibrate):
    samples = coordsim.sample(np.array([[0, 0], [0, 0], [0, 0], [3, 4]]), scheme=scheme)
    for name, found in every_query(samples, calibrate=calibrate).items():
        assert found == ((1, 0, 1, 1) if name == "jaccard" else (0, 0, 0, 0))
    assert samples.distance(0, 3, p=2, calibrate=calibrate) == (5, 0, 5, 5)
    assert samples.jaccard(0, 3, calibrate=calibrate) == (0, 0, 0, 0)


def test_a_subset_that_matches_nothing():
    for name, (value, stderr, low, high) in every_query(SAMPLES, where="id<0").items():
        assert (value, stderr, low) == (name == "jaccard", 0, 0)
        assert high == 1 if name in ("jaccard", "bray_curtis") else high > 0
    for frame in every_query(SAMPLES, where="id<0", by="group").values():
        assert frame.shape == (0, 5)
    assert SAMPLES.contributions([0, 1], where="id<0").empty


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("query", "options"),
    [
        ("distance", {}),
        ("distance", {"p": 2, "estimator": "alpha:1.5", "where": "group=1"}),
        ("distance", {"calibrate": True, "confidence": 0.8}),
        ("jaccard", {}),
    ],
)
def test_pairwise_equals_single_queries(scheme, query, options, monkeypatch):
    monkeypatch.setattr(pairwise, "BLOCK_ENTRIES", 300)
    samples = coordsim.sample(FRAME, **COLUMNS, k=40, keep="group", scheme=scheme)
    found = samples.pairwise(query=query, threads=2, **options)
    assert list(found) == ["row_a", "row_b", "value", "stderr", "low", "high"] and len(found) == 10
    for a, b, *numbers in found.itertuples(index=False):
        assert numbers == pytest.approx(getattr(samples, query)(a, b, **options), rel=1e-12)
    condensed = samples.pairwise(query=query, condensed=True, threads=1, **options)
    assert condensed == pytest.approx(found["value"].to_numpy(), rel=1e-12)
    both = pd.concat([found, found.rename(columns={"row_a": "row_b", "row_b": "row_a"})])
    both = both.sort_values(["row_a", "value"], ascending=[True, query == "distance"])
    nearest = samples.pairwise(query=query, nearest=2, **options)
    assert nearest.to_numpy() == pytest.approx(both.groupby("row_a").head(2).to_numpy())


def test_a_condensed_matrix_is_scipys():
    values = twins.dense(FRAME).copy()
    values[2] = 0
    samples = coordsim.sample(values)
    found = samples.pairwise(p=2, condensed=True)
    assert found == pytest.approx(pdist(values))
    assert linkage(found) == pytest.approx(linkage(values))
    assert samples.pairwise(rows=[4, 0, 2], condensed=True) == pytest.approx(
        pdist(values[[4, 0, 2]], "cityblock")
    )
    alone = coordsim.sample(values[:1])
    assert alone.pairwise().empty and alone.pairwise(nearest=3).empty


def test_too_many_pairs_are_refused_at_once():
    with pytest.raises(CoordsimError, match=r"pairs are past the limit .* nearest"):
        coordsim.sample(np.ones((20_000, 1))).pairwise()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.distance(0, 7), "unknown row 7; did you mean 4"),
        (lambda s: s.distance(0, 1, p=-1), "p must be above 0"),
        (lambda s: s.distance(0, 1, confidence=1.5), "confidence must be below 1"),
        (lambda s: s.distance(0, 1, estimater="lstar"), "did you mean 'estimator'"),
        (lambda s: s.range_sum([0]), "two or more rows"),
        (lambda s: s.range_sum(0), "rows must be a list"),
        (lambda s: s.range_sum([0, 1, 2], estimator="optimal"), "unequal thresholds"),
        (lambda s: s.total(0, where="group=1", calibrate=True), "exact totals"),
        (lambda s: s.total(0, by="group", calibrate=True), "exact totals"),
        (lambda s: s.total(0, by="grop"), "did you mean 'group'"),
        (lambda s: s.total(0, where=lambda keys: keys["v"] > 1), "unknown column 'v'"),
        (lambda s: s.total(0, where=lambda keys: keys.grop > 1), "did you mean 'group'"),
        (lambda s: s.total(0, where=lambda keys: keys["group"]), "True or False for each"),
        (lambda s: s.total(0, where=lambda keys: True), "True or False for each"),
        (lambda s: s.total(0, where="group"), "conditions such as"),
        (lambda s: s.total(0, where="group=x"), "'x' is not a value of column 'group'"),
        (lambda s: s.pairwise(query="growth"), "pairwise serves"),
        (lambda s: s.pairwise(query="jaccard", p=2), "takes no p"),
        (lambda s: s.pairwise(nearest=1, condensed=True), "condensed or nearest"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(CoordsimError, match=message):
        ask(SAMPLES)


def test_calibration_leaves_exact_answers_alone():
    samples = coordsim.sample(np.array([[1e17, 5, 1], [1e17, 1, 20], [0, 0, 1e17]]))
    assert samples.growth(0, 1, calibrate=True) == (19, 0, 19, 19)
    assert samples.min_sum([1, 2], calibrate=True) == (20, 0, 20, 20)


def test_calibration_warns_where_it_is_known_to_fail():
    with pytest.warns(coordsim.CoordsimWarning, match="too short"):
        coordsim.sample(FRAME, **COLUMNS).distance(0, 1, calibrate=True, estimator="ustar")
    with pytest.warns(coordsim.CoordsimWarning, match="badly biased"):
        coordsim.sample(FRAME, **COLUMNS, scheme="uniform").distance(0, 1, calibrate=True)


@pytest.mark.parametrize("size", [1e6, 1e10, 1e14])
def test_a_ratio_that_is_all_but_certain(size):
    for salt in range(78, 86):
        values = np.array([[size, 1, 2, 3, 4], [2 * size, 4, 3, 2, 1]])
        found = coordsim.sample(values, k=3, salt=salt).jaccard(0, 1)
        assert 0.499 < found.low <= found.value <= found.high < 0.501


@pytest.mark.parametrize("options", [{}, {"calibrate": True}, {"p": 2}])
def test_a_signed_row_leaves_the_answers_of_other_pairs_alone(options):
    frame = FRAME.assign(v=FRAME["v"] * np.where((FRAME["day"] == 2) & (FRAME["id"] < 90), -1, 1))
    samples = coordsim.sample(frame, **COLUMNS, k=40, negative="keep")
    pairs = samples.pairwise(**options)
    for a, b, *found in pairs.itertuples(index=False):
        assert found == pytest.approx(samples.distance(a, b, **options), rel=1e-9)
    assert samples.pairwise(condensed=True, **options) == pytest.approx(pairs["value"], rel=1e-9)
