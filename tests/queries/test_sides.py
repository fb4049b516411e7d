"""Sides that share rows, means, shares that agree, counts of keys, and very many rows."""

import itertools
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import twins
from questions import asked, definitions
from twins import BABYNAMES

import coordsim
from coordsim import CoordsimError, mean_of
from coordsim.cli.main import main
from coordsim.queries.outcomes import grouped
from coordsim.queries.outcomes.gathering import align, gather
from coordsim.queries.registry import QUERIES
from coordsim.queries.uncertainty.certain import limits_of_ranges

RANDOM = np.random.default_rng(0)
DAYS = RANDOM.lognormal(0, 1.5, 600) * RANDOM.lognormal(0, 0.4, (32, 600))
DAYS *= RANDOM.random(DAYS.shape) > 0.1
WINDOWS = [range(1, 31), range(2, 32)]


def summary(values, sides, estimate, trials=300, **sampling):
    config = {"data": {"path": values, "pairs": [sides]}, "sampling": {"k": 64} | sampling}
    return coordsim.run(config | {"estimate": estimate, "run": {"trials": trials}}).summary


@pytest.mark.parametrize("calibrate", [False, True])
def test_a_side_may_be_part_of_the_other(calibrate):
    samples = coordsim.sample(np.array([[1, 4, 0], [3, 4, 5]]))
    assert samples.distance(0, [0, 1], calibrate=calibrate) == (12, 0, 12, 12)
    sampled = coordsim.sample(DAYS, k=20)
    assert sampled.decline(0, [0, 1], calibrate=calibrate).value == 0
    assert sampled.growth(0, [0, 1], calibrate=True).value == pytest.approx(DAYS[1].sum())


def test_equal_totals_give_one_calibrated_distance():
    samples = coordsim.sample(np.array([[1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1]]), k=3, salt=1)
    forth, back = (samples.distance(*rows, calibrate=True) for rows in ((0, 1), (1, 0)))
    assert forth == pytest.approx(back) and forth.low <= 18 <= forth.high


@pytest.mark.parametrize("normalize", [False, True])
def test_shared_rows_add_little_error_to_any_measure_of_change(normalize):
    names = ["distance", "jaccard", "bray_curtis", "containment", "cosine", "jensen_shannon"]
    cells = summary(DAYS, WINDOWS, {"query": names, "normalize": normalize}, 100).set_index("query")
    apart = cells["truth"].where(
        [not QUERIES[name].similarity for name in names], 1 - cells["truth"]
    )
    errors = cells["rel_rmse"] * cells["truth"] / apart
    assert (errors < 3 * errors["distance"]).all() and errors["distance"] < 0.15


@pytest.mark.parametrize("scheme", ["pps", "ppswor", "uniform"])
def test_sums_with_shared_rows_are_unbiased_with_their_stated_variances(scheme):
    def chi_square(a, b):
        return (a - b) ** 2 / (a + b + 1e-300)

    def grows_with_level(a, b):
        return abs(a * a - b * b)

    names = ["range_sum", "min_sum", "max_sum", "shared_keys", chi_square, grows_with_level]
    sides, estimate = [mean_of([0, 1, 2]), [1, 2, 3]], {"query": names, "normalize": [False, True]}
    config = {"data": {"path": DAYS[:4, :60], "pairs": [sides]}, "estimate": estimate}
    results = coordsim.run(
        config | {"sampling": {"scheme": scheme, "k": 20}, "run": {"trials": 1500}}
    )
    cells, trials = results.summary, results.trials
    assert (cells["bias"].abs() < 4 * cells["bias_se"]).all()
    stated = (trials["stderr"] ** 2).groupby(trials["cell"])
    noise = np.hypot(stated.sem(), cells["variance_se"])
    assert ((stated.mean() - cells["variance"]).abs() < 4 * noise).all()
    if scheme == "pps":
        assert (
            (cells["exact_variance"] - cells["variance"]).abs() < 4 * cells["variance_se"]
        ).all()


@pytest.mark.parametrize("differing", [0, 10])
@pytest.mark.parametrize("p", [1, 2])
def test_calibration_does_not_widen_the_interval_of_rows_that_nearly_agree(differing, p):
    rows = DAYS[[0, 0]]
    rows[1, :differing] *= 1.5
    for salt in range(20):
        samples = coordsim.sample(rows, k=64, salt=salt)
        plain, calibrated = (samples.range_sum([0, 1], p=p, calibrate=x) for x in (False, True))
        assert calibrated.high <= max(plain.high, calibrated.value + 3 * calibrated.stderr)
        assert calibrated.low <= (abs(rows[0] - rows[1]) ** p).sum() * (1 + 1e-9) <= calibrated.high
        assert differing or calibrated.high <= plain.high


@pytest.mark.parametrize("k", [64, 600])
def test_rounding_is_no_change(k):
    rows = DAYS[0] * np.array([[1], [1.05], [1], [1]])
    samples = coordsim.sample(rows, k=k)
    assert samples.movers(0, 1, 500, normalize=True).empty
    assert samples.movers(mean_of([0, 2, 3]), 3).empty
    for name in ("distance", "growth", "jensen_shannon", "bray_curtis"):
        assert asked(samples, name, 0, 1, normalize=True).value == 0
    config = {"data": {"path": rows, "pairs": [[0, 1]]}, "sampling": {"k": k}}
    results = coordsim.run(config | {"estimate": {"normalize": True}, "run": {"trials": 200}})
    assert results.summary["truth"][0] == 0 and "no" not in set(results.findings["verdict"])


def test_a_row_against_itself_is_exact_in_the_runner():
    estimate = {"query": ["range_sum", "jaccard", "cosine"], "calibrate": [False, True]}
    config = {"data": {"path": DAYS, "pairs": [[0, 0]]}, "sampling": {"k": 16}}
    trials = coordsim.run(config | {"estimate": estimate, "run": {"trials": 5}}).trials
    for column in ("estimate", "low", "high"):
        assert trials[column].tolist() == (trials["query"] != "range_sum").tolist()


def test_values_that_underflow_are_refused():
    values = 5e-324 * np.random.default_rng(0).integers(1, 9, (2, 20))
    with pytest.raises(CoordsimError, match="underflows"):
        coordsim.sample(values, scheme="pps", power=0.6, k=8).distance(0, 1, p=100)


def test_a_mean_is_a_side_of_every_query_and_of_movers():
    whole, mean = coordsim.sample(DAYS), DAYS[1:5].mean(axis=0)
    for side in (mean_of(range(1, 5)), mean_of("1..4"), mean_of(iter([1, 2, 3, 4])), "mean(1..4)"):
        for name, true in definitions(mean, DAYS[9]).items():
            assert asked(whole, name, side, 9).value == pytest.approx(true)
        movers = whole.movers(side, 9, 3)
        assert movers["least"].tolist() == pytest.approx(sorted(abs(mean - DAYS[9]))[:-4:-1])
    keys = whole.contributions([mean_of([1, 2]), 2]).set_index("key")
    assert keys["value_mean(1+2)"].to_numpy() == pytest.approx(DAYS[1:3, keys.index].mean(axis=0))
    for side, message in (([mean_of([1]), 2], "a whole side"), (mean_of([]), "empty list")):
        with pytest.raises(CoordsimError, match=message):
            whole.total(side)


def test_keys_are_counted_exactly_in_a_row_and_without_bias_in_a_union():
    assert coordsim.sample(DAYS, k=8).key_count(3) == (
        count := (DAYS[3] > 0).sum(),
        0,
        count,
        count,
    )
    signed = coordsim.sample(np.array([[1, -2, 0], [-1, 0, 0]]), negative="keep")
    assert signed.key_count([0, 1]).value == 2
    sparse = DAYS[:3] * (np.random.default_rng(1).random((3, 600)) < 0.4)
    estimate = {"query": ["key_count", "jaccard"], "binary": True, "where": ["", "key<300"]}
    cells = summary(sparse, [[0, 1], 2], estimate, 1000, power=0.5)
    assert (cells["coverage"] > 0.93).all()
    unions = cells.query("query == 'key_count' and rows == '0+1'")
    assert unions["truth"].tolist() == [sparse[:2, :end].any(axis=0).sum() for end in (600, 300)]
    assert (unions["bias"].abs() < 4 * unions["bias_se"]).all()


def test_jaccard_says_that_it_is_weighted(tmp_path, capsys):
    path = tmp_path / "lines.csv"
    path.write_text("r,k,v\n1,a,100\n1,b,1\n2,a,1\n2,b,100\n2,c,1\n")
    line = f"distance {path} 1 2 --row r --key k --value v --query jaccard --format csv".split()
    assert main(line) == 0
    out, err = capsys.readouterr()
    assert "0.00995" in out and "weighted" in err and "--binary" in err
    assert main([*line, "--binary"]) == 0
    out, err = capsys.readouterr()
    assert "0.66666" in out and not err
    with pytest.raises(CoordsimError, match="binary is for the query jaccard"):
        coordsim.sample(DAYS).pairwise(binary=True)


def test_csv_is_utf8_in_any_locale(tmp_path):
    frame = pd.DataFrame({"row": ["Zoë", "東"], "key": 1})
    coordsim.sample(frame, row="row", key="key").save(tmp_path / "samples.parquet")
    command = [sys.executable, "-m", "coordsim", "pairwise", tmp_path / "samples.parquet"]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Zoë,東" in subprocess.check_output([*command, "--format=csv"], env=ascii_only).decode()


def test_a_range_of_any_length_names_the_rows_in_it():
    samples = coordsim.sample(DAYS, k=20)
    assert samples.total(range(10**12)) == samples.total("0..1000000000000")
    assert samples.total(range(-(10**30), 10**30, 2)) == samples.total(list(range(0, 32, 2)))
    assert samples.pairwise(rows=range(10**12, 29, -1)).iloc[0, :2].tolist() == [31, 30]
    with pytest.raises(CoordsimError, match="no row lies in range"):
        samples.total(range(50, 60))
    with pytest.raises(CoordsimError, match="past the limit"):
        samples.range_sum(itertools.repeat(0))


def test_the_nearest_of_too_many_rows_are_refused():
    with pytest.raises(CoordsimError, match=r"10,000,000,000 comparisons.*Samples\.nearest"):
        coordsim.sample(np.ones((100_000, 1))).pairwise(nearest=3)


def test_blocks_of_keys_change_no_answer(monkeypatch):
    samples, sides = coordsim.sample(DAYS, k=40), ([0, 1, 2], [2, 3])

    def answers():
        tables = samples.movers(*sides), samples.contributions(sides, stand_ins=True)
        by_key = samples.cosine(*sides, by="key")
        return [*(asked(samples, name, *sides) for name in QUERIES), *tables, by_key]

    expected = answers()
    monkeypatch.setattr(grouped, "BLOCK_VALUES", 50)
    for answer, whole in zip(answers(), expected, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(answer), pd.DataFrame(whole), rtol=1e-12)


def test_sides_of_many_rows_take_less_memory_than_their_matrix(monkeypatch):
    from scipy import sparse

    values = sparse.random_array((4000, 1000), density=0.02, rng=0).tocsr()
    samples = coordsim.sample(values, k=16)
    monkeypatch.setattr(grouped, "BLOCK_VALUES", 2**16)
    tracemalloc.start()
    answer = samples.distance(range(2000), range(2000, 4000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (
        answer.low < abs(values[:2000].sum(axis=0) - values[2000:].sum(axis=0)).sum() < answer.high
    )
    assert peak < 4000 * 1000 * 8 / 2


FORKING = """
import os, sys, threading, coordsim
options = dict(row="year", key=["name", "sex"], value="n", k=64)
samples, done = coordsim.sample(sys.argv[1], **options), threading.Event()
def ask():
    return samples.downsample(32).distance("2000..2009", 2017, estimator="alpha:1.5")
expected = ask()
def keep_asking():
    while not done.is_set():
        ask()
threading.Thread(target=keep_asking).start()
for _ in range(20):
    if not (child := os.fork()):
        __import__("signal").alarm(30)
        os._exit(ask() != expected)
    if status := os.waitpid(child, 0)[1]:
        break
done.set()
sys.exit(bool(status))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_fork_during_another_threads_query_works(tmp_path):
    names = tmp_path / "names.parquet"
    pd.read_parquet(BABYNAMES["path"], filters=[("year", ">=", 2000), ("n", ">", 99)]).to_parquet(
        names
    )
    assert subprocess.run([sys.executable, "-c", FORKING, names]).returncode == 0


@pytest.mark.parametrize("scheme", twins.SCHEMES)
def test_no_truth_passes_the_ceiling_that_the_exact_facts_give(scheme):
    random, gains = np.random.default_rng(0), 0
    for salt in range(60):
        rows = random.lognormal(0, random.choice([0.1, 3]), (2, 20)) * (
            random.random((2, 20)) < 0.7
        )
        rows *= random.choice([1, -1], rows.shape) if salt % 3 == 0 else 1
        how = {"scheme": scheme, "k": random.integers(1, 15), "salt": salt, "negative": "keep"}
        sketch = coordsim.sample(rows, **how)._sketch
        outcomes = gather(sketch, align(sketch, np.array([[0, 1]])), None)
        for p in (0.5, 1.5, 2, 3):
            with np.errstate(all="ignore"):
                (most,) = limits_of_ranges(p, outcomes)[1]
            true = (abs(rows[0] - rows[1]) ** p).sum()
            assert true <= most
            gains += most < 1.5 * true
    assert gains > 20


@pytest.mark.slow
def test_an_interval_is_as_wide_as_a_change_that_the_samples_may_not_show():
    """The example of docs/intervals.md."""
    same, renamed = np.ones((2, 1028)), np.ones((2, 1028))
    same[:, 1000:] = renamed[0, 1000:] = renamed[1, :28] = 0
    highs = []
    for salt in range(400):
        samples, twin = (coordsim.sample(rows, k=64, salt=salt) for rows in (renamed, same))
        if samples == twin:
            highs.append(samples.distance(0, 1).high)
    assert 3 <= len(highs) <= 22  # 2.5% of the salts, within three standard errors or so
    assert 45 < np.median(highs) < 70  # the truth is 56


def test_intervals_of_counts_hold_where_most_keys_are_far_under_the_threshold():
    random = np.random.default_rng(2)
    rows = random.lognormal(0, 1.5, 2000) * random.lognormal(0, 0.7, (2, 2000))
    similar, apart = (rows * (random.random(rows.shape) > absent) for absent in (0.02, 0.8))
    for values, estimate in (
        (similar, {"query": "binary_jaccard"}),
        (apart, {"query": "key_count"}),
        (similar, {"query": "key_count", "where": "key<20"}),
    ):
        coverage = summary(values, [0, 1], estimate, 1000)["coverage"]
        assert (coverage > 0.95 - 3 * (0.95 * 0.05 / 1000) ** 0.5).all()


@pytest.mark.parametrize(
    ("side", "cause"),
    [
        (np.array(1), "unknown row"),
        ("mean(0..1)+2", "a mean is a whole side"),
        (["mean(0..1)"], "a mean is a whole side"),
    ],
)
def test_odd_sides_are_refused_by_their_cause(side, cause):
    with pytest.raises(CoordsimError, match=cause):
        coordsim.sample(DAYS[:3]).total(side)


def test_a_config_may_hold_a_vast_range():
    cells = summary(DAYS[:3], [range(10**12), 1], {}, trials=10)
    assert cells["truth"].tolist() == pytest.approx([DAYS[[0, 2]].sum()])


@pytest.mark.parametrize("p", [0.5, 2, 3])
def test_signed_rows_can_reach_their_ceiling(p):
    rows = np.array([[3.0] * 10, [-3.0] * 10])
    sketch = coordsim.sample(rows, k=4, negative="keep")._sketch
    outcomes = gather(sketch, align(sketch, np.array([[0, 1]])), None)
    with np.errstate(all="ignore"):
        (most,) = limits_of_ranges(p, outcomes)[1]
    # Below p = 1, the dropped keys could add more by lying apart.
    assert most == pytest.approx(4 * 6**p + 6 * max(6**p, 2 * 3**p))


def test_a_function_that_grows_with_the_level_sees_the_rows_that_sides_share():
    def change(a, b):
        return abs(a * a - b * b)

    rows = np.array([[5.0, 1, 9], [2, 4, 9], [7, 3, 1]])
    truth = change(rows[0] + rows[2], rows[1] + rows[2]).sum()
    assert coordsim.sample(rows).estimate(change, [0, 2], [1, 2]).value == pytest.approx(truth)
    many = np.tile(rows, 2000)
    estimate = coordsim.sample(many, threshold=6).estimate(change, [0, 2], [1, 2])
    assert abs(estimate.value - 2000 * truth) < 4 * estimate.stderr < 200 * truth


def test_calibrating_too_many_values_is_refused(monkeypatch):
    monkeypatch.setattr("coordsim.queries.single.MAX_CALIBRATED_VALUES", 10)
    rows = np.arange(1, 61).reshape(3, 20)
    assert coordsim.sample(rows).range_sum([0, 1, 2], calibrate=True).value == 800
    with pytest.raises(CoordsimError, match=r"past the limit of 10; .* leave out calibrate"):
        coordsim.sample(rows, k=8).range_sum([0, 1, 2], calibrate=True)
