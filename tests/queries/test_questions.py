"""Shares, sums of rows, signed rows, similarities and users' functions, as users ask them."""

import datetime

import numpy as np
import pandas as pd
import pytest
import twins
from questions import asked, definitions
from scipy.spatial import distance as scipy_distance
from scipy.special import gammaincinv
from twins import BABYNAMES, COLUMNS, ROOT, SCHEMES

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.queries.registry import QUERIES
from coordsim.queries.uncertainty.intervals import _gamma_quantile

FRAME = twins.lines(0, rows=5)
DENSE = twins.dense(FRAME)
WHOLE = coordsim.sample(FRAME, **COLUMNS, keep="group")
SAMPLES = coordsim.sample(FRAME, **COLUMNS, k=40, keep="group")
SIGNED = np.array([[3, -2, 0, 1, -1], [1, 4, -3, 0, -1], [2, 2, 1, 0, 5.0]])


def hellinger(a, b):
    return (np.sqrt(a) - np.sqrt(b)) ** 2


def test_baby_names_kept_whole_give_the_reference_values():
    names = pd.read_parquet(BABYNAMES["path"]).query("year == 1987 or year >= 2008")
    samples = coordsim.sample(names, row="year", key=["name", "sex"], value="n", k=10**5)
    for year, expected in (
        (2016, [0.1241097165, 0.9965907172, 0.1036673443, 0.9209371667, 26_420]),
        (1987, [1.3519894378, 0.4116488640, 0.5741742402, 0.3207219060, 11_356]),
    ):
        others = samples.cosine, samples.jensen_shannon, samples.containment, samples.shared_keys
        found = [samples.distance(year, 2017, normalize=True), *(ask(year, 2017) for ask in others)]
        assert list(map(float, found)) == pytest.approx(expected, abs=1e-10)
    assert samples.distance(range(2008, 2013), "2013..2017") == (6_540_049, 0, 6_540_049, 6_540_049)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize(("a", "b"), [([0], [1]), ([0, 1], [2, 3, 4]), ([0, 1, 2], [1, 2, 3])])
def test_every_query_is_exact_on_whole_rows(a, b, normalize, calibrate):
    sides = [DENSE[rows].sum(axis=0) for rows in (a, b)]
    expected = definitions(*(side / side.sum() if normalize else side for side in sides))
    assert expected.keys() == QUERIES.keys()
    for name, true in expected.items():
        value, stderr, low, high = asked(
            WHOLE, name, a, b, normalize=normalize, calibrate=calibrate
        )
        assert value == pytest.approx(true, rel=1e-11) and (stderr, low, high) == (0, value, value)
    found = WHOLE.estimate(hellinger, a, b, calibrate=calibrate).value
    assert found == pytest.approx(hellinger(*sides).sum())


def test_shares_of_a_subset_are_of_the_whole_row():
    a, b = DENSE[:2] / DENSE[:2].sum(axis=1, keepdims=True)
    groups = np.sort(FRAME["id"].unique()) % 3
    expected = [abs(a - b)[groups == group].sum() for group in range(3)]
    assert WHOLE.distance(0, 1, normalize=True, by="group")["value"].tolist() == pytest.approx(
        expected
    )
    assert WHOLE.distance(0, 1, normalize=True, where="group=1").value == pytest.approx(expected[1])
    cosine = 1 - scipy_distance.cosine(a[groups == 1], b[groups == 1])
    assert WHOLE.cosine(0, 1, where="group=1").value == pytest.approx(cosine)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_rows_with_equal_shares_are_at_distance_0(scheme):
    power = 1 if scheme == "uniform" else 0.6
    samples = coordsim.sample(
        DENSE[0] * np.array([[1], [7.3], [0.01]]), k=20, scheme=scheme, power=power
    )
    for a, b in ((0, 1), ([0, 1], 2)):
        assert samples.distance(a, b, normalize=True).value < 1e-13
        assert samples.jensen_shannon(a, b).value < 1e-7
        assert samples.jaccard(a, b, normalize=True).value == pytest.approx(1)
    assert samples.cosine(0, 1).value == pytest.approx(1)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("calibrate", [False, True])
def test_answers_stay_in_their_ranges(scheme, calibrate):
    limits = {"jaccard": 1, "containment": 1, "cosine": 1, "jensen_shannon": np.log(2) ** 0.5}
    for salt in range(8):
        power = 1 if scheme == "uniform" else [0.5, 1, 2][salt % 3]
        how = {"k": 1 + salt, "scheme": scheme, "salt": salt, "power": power}
        samples = coordsim.sample(twins.lines(salt, keys=30), **COLUMNS, **how)
        for name in QUERIES:
            options = {"calibrate": calibrate, "normalize": salt % 4 > 1}
            with np.errstate(all="raise"), twins.warnings_ignored():
                value, stderr, low, high = asked(
                    samples, name, 0, [1, 2][: 1 + salt % 2], **options
                )
            assert 0 <= low <= value <= high <= limits.get(name, 1e9) and 0 <= stderr < 1e9


def test_a_side_can_be_written_in_many_ways():
    expected = SAMPLES.distance([0, 1, 2], [3, 4])
    for a in (
        range(3),
        np.arange(3),
        pd.Index([0, 1, 2]),
        "0..2",
        "0+1+2",
        "0..1 + 2",
        ["0", "1..2"],
        "-5..2",
    ):
        assert SAMPLES.distance(a, "3+4") == expected
    assert SAMPLES.distance([0], [1]) == SAMPLES.distance(0, 1)
    assert SAMPLES.distance([0, 1, 2], [1, 2, 3]) == SAMPLES.distance(0, 3)
    assert SAMPLES.distance([0, 1], [1, 0]) == (0, 0, 0, 0)
    assert SAMPLES.growth(0, [0, 1]).value == pytest.approx(SAMPLES.total(1).value)


def test_ranges_of_days_hours_and_text():
    def total(labels, side):
        frame = pd.DataFrame({"day": labels, "id": 1, "v": 2.0 ** np.arange(len(labels))})
        return coordsim.sample(frame, **COLUMNS).total(side).value

    days = [datetime.date(2024, 1, 30) + datetime.timedelta(n) for n in (0, 1, 2, 4)]
    assert total(days, "2024-01-31..2024-02-02") == 6
    assert total(days, "2024-02..2024-02") == 12
    assert (
        total(pd.date_range("2024-01-01 12:00", periods=4, freq="11h"), "2024-01-01..2024-01-01")
        == 3
    )
    assert total(["day 2", "day 10", "day 9", "a+b"], "day 2..day 9") == 5
    assert total(["a", "b", "a+b"], "a+b") == 4


def test_labels_of_several_parts():
    frame = FRAME.assign(site=np.where(FRAME["day"] < 3, "x", "y"))
    samples = coordsim.sample(frame, row=["site", "day"], key="id", value="v", k=40)
    assert samples.distance(("x", 0), [("x", 1), ("y", 3)]) == SAMPLES.distance(0, [1, 3])
    changes = samples.changes()
    assert changes["row_b"].tolist() == [("x", 1), ("x", 2), ("y", 4)]
    assert changes["value"].tolist() == SAMPLES.changes()["value"][[0, 1, 3]].tolist()
    assert samples.pairwise(square=True).to_numpy() == pytest.approx(
        SAMPLES.pairwise(square=True).to_numpy()
    )
    data = {"path": frame, "row": ["site", "day"], "key": "id", "value": "v"}
    results = coordsim.run({"data": data | {"pairs": [[["x", 0], ["y", 3]]]}, "run": {"trials": 2}})
    assert results.summary["truth"][0] == pytest.approx(abs(DENSE[0] - DENSE[3]).sum())


def test_signed_rows():
    samples, (a, b, c) = coordsim.sample(SIGNED, negative="keep"), SIGNED
    for calibrate in (False, True):
        for name in ("distance", "growth", "decline", "total", "cosine"):
            found = asked(samples, name, [0, 2], 1, calibrate=calibrate).value
            with np.errstate(all="ignore"):
                assert found == pytest.approx(definitions(a + c, b)[name])
    assert (
        samples.cosine(0, 1).value == pytest.approx(1 - scipy_distance.cosine(a, b)) and a @ b < 0
    )
    assert samples.pairwise(p=2, condensed=True) == pytest.approx(scipy_distance.pdist(SIGNED))
    assert samples.estimate(lambda x, y: abs(x - y) ** 3, 0, 1).value == (abs(a - b) ** 3).sum()
    assert samples.jaccard(2, 2).value == 1
    for name in QUERIES.keys() - {
        "distance",
        "range_sum",
        "growth",
        "decline",
        "net_change",
        "total",
        "cosine",
        "key_count",
    }:
        with pytest.raises(CoordsimError, match=f"row 1 has negative values, and {name} has no"):
            asked(samples, name, 2, 1)
    for options, message in (
        ({"normalize": True}, "normalize has no"),
        ({"estimator": "optimal"}, "negative"),
    ):
        with pytest.raises(CoordsimError, match=message):
            samples.distance(2, 1, **options)
        with pytest.raises(CoordsimError, match=message):
            samples.pairwise(rows=[2, 1], **options)


def test_cosine_of_a_version_1_file_estimates_its_lengths():
    whole, old = (
        coordsim.load(ROOT / f"tests/stored/v1/{x}.parquet") for x in ("whole", "sampled-priority")
    )
    found = old.cosine(1, 2)
    assert found.low < whole.cosine(1, 2).value < found.high and found.value > 0.9


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda a, b: b - a, r"<lambda>\(.+\) is -.* never negative"),
        (lambda a, b: a + b, "must be 0 on equal values"),
        (lambda a, b: abs(np.sin(a - b)), r"<lambda>\(.* and <lambda>\(.* must not fall"),
        (lambda a, b: abs(np.log(a / b)), "must be finite"),
        (lambda a, b: abs(a - b).sum(), "a number for each pair"),
        ("abs", "must take two arrays"),
    ],
)
def test_a_function_that_is_no_change_is_refused(function, message):
    with pytest.raises(CoordsimError, match=message):
        SAMPLES.estimate(function, 0, 1)


def test_a_function_gives_what_its_query_does_and_warns_of_infinite_variance():
    found = SAMPLES.estimate(lambda a, b: np.maximum(b - a, 0) ** 2, 0, 1, normalize=True)
    assert found[:2] == pytest.approx(SAMPLES.growth(0, 1, p=2, normalize=True)[:2], rel=1e-6)
    with pytest.warns(CoordsimWarning, match=r"hellinger has infinite variance.*power=0\.5"):
        SAMPLES.estimate(hellinger, 0, 1)
    with twins.warnings_refused():
        coordsim.sample(FRAME, **COLUMNS, k=40, power=0.5).estimate(hellinger, 0, 1)
        SAMPLES.estimate(lambda a, b: (a - b) ** 2 / (a + b + 1e-300), 0, 1)


def test_a_ratio_of_nothing_sampled_warns_unless_rows_are_whole():
    for name in ("jaccard", "bray_curtis", "containment", "cosine"):
        with pytest.warns(CoordsimWarning, match=f"no key was sampled for {name}") as caught:
            assert getattr(SAMPLES, name)(0, 1, where="id<0")[2:] == (0, 1)
        assert caught[0].filename == __file__
        with twins.warnings_refused():
            asked(WHOLE, name, 0, 1, where="id<0")


@pytest.mark.parametrize(
    "options",
    [
        {"query": "cosine"},
        {"query": "containment", "where": "group=1"},
        {"query": "jensen_shannon", "calibrate": True},
        {"query": "distance", "normalize": True, "p": 0.5},
    ],
)
def test_tables_of_pairs_equal_single_queries(options):
    rest = dict(options)
    query = QUERIES[rest.pop("query")]
    every = SAMPLES.pairwise(**options)
    assert len(every) == (10 if query.symmetric else 20)
    nearest, changes = SAMPLES.nearest(3, 2, **options), SAMPLES.changes(2, **options)
    square = SAMPLES.pairwise(square=True, **options)
    for a, b, *numbers in pd.concat([every, nearest, changes]).itertuples(index=False):
        assert numbers == pytest.approx(getattr(SAMPLES, query.name)(a, b, **rest), rel=1e-9)
        assert square.loc[a, b] == pytest.approx(numbers[0], rel=1e-9)
    assert np.diag(square) == pytest.approx(float(query.similarity), abs=1e-9)
    ranked = square.loc[3].drop(3).sort_values(ascending=not query.similarity)
    assert nearest["row_b"].tolist() == ranked.index[:2].tolist()
    assert changes[["row_a", "row_b"]].to_numpy().tolist() == [[0, 2], [1, 3], [2, 4]]


def test_one_row_has_no_neighbours_among_itself():
    with pytest.warns(CoordsimWarning, match=r"Samples\.nearest"):
        assert SAMPLES.pairwise(rows=[0], nearest=1).empty
    assert SAMPLES.nearest(0, rows=[2, 4])["row_b"].sort_values().tolist() == [2, 4]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_true_change_lies_within_the_bounds_of_movers(scheme):
    random, listed = np.random.default_rng(0), 0
    for salt in range(30):
        values = twins.dense(twins.lines(salt, keys=40, rows=4))
        is_signed, power = salt % 3 == 0, 1 if scheme == "uniform" else random.choice([0.5, 1, 2])
        values = values * random.choice([-1, 1, 1], values.shape) if is_signed else values
        how = {"scheme": scheme, "salt": salt, "power": power, "negative": "keep"}
        samples, normalize = coordsim.sample(values, k=10 + salt, **how), salt % 3 == 1
        sides = ([0], [1]) if salt % 2 else ([0, 1], [2, 3])
        a, b = (
            values[rows].sum(axis=0) / (values[rows].sum() if normalize else 1) for rows in sides
        )
        found = samples.movers(*sides, 100, normalize=normalize)
        true = (b - a)[found["key"]] * np.where(found["direction"] == "up", 1, -1)
        assert ((found["least"] <= true + 1e-12) & (true <= found["most"] + 1e-12)).all()
        assert found["least"].is_monotonic_decreasing and np.isfinite(found["most"]).all()
        listed += len(found)
    assert listed > 300


def test_stand_ins_are_marked():
    found = SAMPLES.contributions([0, 1], stand_ins=True).set_index("id")
    true = pd.Series(abs(DENSE[0] - DENSE[1]), np.sort(FRAME["id"].unique()))[found.index]
    assert found["stand_in"].any() and (found["estimate"] > true)[found["stand_in"]].all()
    assert not WHOLE.contributions([0, 1], stand_ins=True)["stand_in"].any()


def test_the_share_in_listed_groups_is_near_the_truth():
    frame = twins.lines(1, keys=3000).assign(group=lambda x: x["id"] // 5)
    frame, stated, true = frame[frame["day"] < 2], [], []
    for salt in range(40):
        groups = coordsim.sample(frame, **COLUMNS, k=300, keep="group", salt=salt).distance(
            0, 1, by="group"
        )
        stated.append(groups.attrs["share_listed"])
        true.append(frame["v"][frame["group"].isin(groups["group"])].sum() / frame["v"].sum())
    errors = pd.Series(stated) - true
    assert max(true) < 0.9 and abs(errors.mean()) < 4.5 * errors.sem() < 0.03
    assert WHOLE.distance(0, 1, by="id").attrs["share_listed"] == 1


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((0.123456, 0.00432, 0.1151, 0.13217), "0.1235 ± 0.0043 (0.1151 to 0.1322)"),
        ((7, 0, 7, 7), "7 (exact)"),
        ((5e-8, 2e-8, 1e-8, 9e-8), "0.000000050 ± 0.000000020 (0.000000010 to 0.000000090)"),
        ((5e-9, 2e-9, 1e-9, 9e-9), "5.0e-09 ± 2.0e-09 (1.0e-09 to 9.0e-09)"),
        ((0, 0, 0, 812.3), "0 ± 0 (0 to 810)"),
        (
            (1.23456e150, 2.2e148, 1.2e150, 1.3e150),
            "1.235e+150 ± 2.2e+148 (1.200e+150 to 1.300e+150)",
        ),
    ],
)
def test_an_estimate_is_rounded_to_its_error(numbers, text):
    assert str(coordsim.Estimate(*numbers)) == text


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.distance([], 1), "a side is an empty list"),
        (lambda s: s.distance([0, 9], 1), "unknown row 9"),
        (lambda s: s.distance("3..1", 4), "no row lies from 3 to 1"),
        (lambda s: s.distance([0, 1], 2, estimator="optimal"), "cannot serve a sum of rows"),
        (lambda s: s.jensen_shannon(0, 1, estimator="ustar"), "cannot serve this query"),
        (lambda s: s.distance(0, 1, normalize="yes"), "normalize must be true or false"),
        (lambda s: s.changes(0), "lag must be at least 1"),
        (lambda s: s.nearest(0, querry="cosine"), "did you mean 'query'"),
        (lambda s: s.pairwise(query="containment", condensed=True), "square=True"),
        (lambda s: s.contributions([0, 1], query="cosine"), "not a sum over keys"),
    ],
)
def test_bad_questions_are_refused(ask, message):
    with pytest.raises(CoordsimError, match=message):
        ask(SAMPLES)


def test_an_empty_row_has_no_shares_and_no_cosine():
    samples = coordsim.sample(np.array([[0, 0], [1, 2]]))
    for options, lacked in (({"normalize": True}, "shares"), ({"query": "cosine"}, "direction")):
        with pytest.raises(CoordsimError, match=f"row 0 is empty, so it has no {lacked}"):
            samples.pairwise(**options)


@pytest.mark.parametrize("level", [0.025, 0.975])
def test_gamma_quantiles_are_near_scipys(level):
    shapes = np.geomspace(1, 1e8, 50)
    found = _gamma_quantile(shapes, np.sqrt(shapes), level)
    assert (abs(found - gammaincinv(shapes, level)) < 0.03 * np.sqrt(shapes)).all()


def test_calibration_serves_rows_that_share_no_key():
    rows = np.kron(np.eye(2), np.random.default_rng(0).lognormal(0, 1, 200))
    found = coordsim.sample(rows, k=16).distance(0, 1, calibrate=True)
    assert found.value == pytest.approx(rows.sum()) and found.low < found.value <= found.high
