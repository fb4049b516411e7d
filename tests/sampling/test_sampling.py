import math

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.sparse
import twins
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError
from coordsim.reading.source import Scan
from coordsim.sampling.drawing import lookup, summing


def kept_by(samples):
    groups = samples.to_pandas().groupby("day")
    return {day: dict(zip(own["id"], own["v"], strict=True)) for day, own in groups}


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("k", "keys"), [(1, 50), (4, 300), (64, 12_000), (250, 300), (300, 300)])
def test_a_sample_equals_its_definition(scheme, k, keys):
    frame = twins.lines(k, keys, repeats=3)
    samples = coordsim.sample(frame, **COLUMNS, scheme=scheme, k=k, salt=5)
    kept, thresholds = twins.sample(frame, scheme, k, 5)
    assert kept_by(samples) == {day: own for day, own in kept.items() if own}
    info = samples.info().set_index("row")
    assert info["threshold"].to_dict() == pytest.approx(thresholds, rel=1e-12)
    assert info["keys"].to_dict() == frame.groupby("day")["id"].nunique().to_dict()
    assert info["total"].to_dict() == pytest.approx(frame.groupby("day")["v"].sum().to_dict())


def test_a_fixed_threshold_keeps_values_above_it_times_the_seed():
    frame = twins.lines(0)
    samples = coordsim.sample(frame, **COLUMNS, threshold=9.5)
    expected = frame[frame["v"] >= 9.5 * frame["id"].map(lambda key: twins.seed([key], 0))]
    assert samples.scheme == "pps"
    assert kept_by(samples) == twins.sample(expected, "pps", math.inf, 0)[0]
    assert list(samples.to_pandas()) == ["day", "id", "v", "_seed"]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("repeats", [1, 4])
def test_order_chunking_threads_and_spilling_change_nothing(scheme, repeats, tmp_path, monkeypatch):
    frame = twins.lines(1, 20_000, repeats=repeats)
    options = {**COLUMNS, "scheme": scheme, "k": 100, "keep": "group"}
    expected = coordsim.sample(frame, **options, threads=1)
    monkeypatch.setattr(summing, "MEMORY_BYTES", 200_000)
    monkeypatch.setattr(summing, "CALL_LINES", 64)
    for number, other in enumerate([frame.sort_values("v"), frame.sort_values(["day", "id"])]):
        folder = tmp_path / str(number)
        folder.mkdir()
        for at in range(0, len(other), 9001):
            table = pa.Table.from_pandas(other[at : at + 9001], preserve_index=False)
            pq.write_table(table, folder / f"{at}.parquet", row_group_size=4000)
        assert coordsim.sample(folder, **options, threads=3) == expected
        if repeats == 1:
            assert coordsim.sample(folder, **options, threads=3, aggregated=True) == expected
    assert coordsim.sample(frame, **options, salt=1) != expected


def test_repeated_lines_and_written_zeros_stand_for_their_sums():
    def sampled(*lines):
        return coordsim.sample(pd.DataFrame(lines, columns=["day", "id", "v"]), **COLUMNS, k=1)

    plain = sampled((0, "a", 10), (0, "b", 5))
    assert sampled((0, "a", 1), (0, "b", 5), (0, "a", 9)) == plain
    assert sampled((0, "a", 10), (0, "c", 0), (0, "b", 5)) == plain


def test_many_small_interleaved_rows():
    frame = twins.lines(2, keys=12, rows=3000, repeats=2)
    assert (
        kept_by(coordsim.sample(frame, **COLUMNS, k=3)) == twins.sample(frame, "priority", 3, 0)[0]
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("scale", [2.0**-498, 2.0**498])
def test_extreme_values_scale_every_answer(scheme, scale):
    frame = twins.lines(3)
    plain, scaled = (
        coordsim.sample(frame.assign(v=frame["v"] * by), **COLUMNS, k=20, scheme=scheme)
        for by in (1, scale)
    )
    for options in ({}, {"estimator": "alpha:2"}, {"calibrate": True}):
        found = np.array(scaled.range_sum([0, 1, 2], **options)) / scale
        assert found == pytest.approx(plain.range_sum([0, 1, 2], **options), rel=1e-9)
        found = np.array(scaled.distance(0, 1, **options)) / scale
        assert found == pytest.approx(plain.distance(0, 1, **options), rel=1e-9)
        assert scaled.jaccard(0, 1, **options) == pytest.approx(plain.jaccard(0, 1, **options))
    with pytest.raises(CoordsimError, match=r"p = 3, a power .* (over|under)flows"):
        scaled.distance(0, 1, p=3)


def test_one_huge_value_does_not_disturb_the_threshold_of_the_rest():
    values = np.array([[1e150, *np.full(99, 1e-150)]])
    threshold = coordsim.sample(values, scheme="pps", k=10).info()["threshold"][0]
    assert threshold == pytest.approx(11e-150, rel=1e-12, abs=0)


def test_a_sparse_matrix_with_a_billion_columns():
    matrix = scipy.sparse.coo_array(([1, 2, 5], ([0, 1, 1], [3, 3, 10**9 - 1])), (3, 10**9))
    samples = coordsim.sample(matrix)
    assert (samples.distance(0, 1).value, samples.distance(1, 2).value) == (6, 7)


@pytest.mark.parametrize("aggregated", [False, True])
def test_a_kept_column_that_varies_is_refused(aggregated):
    frame = twins.lines(4)
    frame.loc[(frame["id"] == 17) & (frame["day"] == 1), "group"] = 9
    k = 1000 if aggregated else 1  # summing sees every key, not only those sampled
    with pytest.raises(CoordsimError, match=r"'group' varies within key id=17: (2 and 9|9 and 2)"):
        coordsim.sample(frame, **COLUMNS, keep="group", k=k, aggregated=aggregated)


def test_a_broken_promise_of_aggregation_is_refused():
    frame = pd.DataFrame({"day": 1, "id": ["a", "b", "a"], "v": [1, 5, 9]})
    with pytest.raises(CoordsimError, match=r"aggregated=True .* key id='a' in row 1"):
        coordsim.sample(frame, **COLUMNS, aggregated=True)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("keys", "k"), [("abcd", 1), ("abcd", 9), ("abbd", 1)])
def test_an_overflowing_total_is_refused_with_its_line(scheme, keys, k, tmp_path):
    path = tmp_path / "big.csv"
    values = [1, 1e308, 1e308, 1]
    pd.DataFrame({"day": 7, "id": list(keys), "v": values}).to_csv(path, index=False)
    with pytest.raises(CoordsimError, match=r"total of row 7 overflows .*big.csv, line 4.*'v'"):
        coordsim.sample(path, **COLUMNS, scheme=scheme, k=k)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 2.5}, "k must be a whole number"),
        ({"k": True}, "k must be a whole number"),
        ({"k": 10**12}, "past the limit"),
        ({"scheme": "priorty"}, "did you mean 'priority'"),
        ({"scheme": "priority", "threshold": 2}, "threshold is for scheme 'pps'"),
        ({"k": 5, "threshold": 2}, "not both"),
        ({"threshold": -1}, "threshold must be above 0"),
        ({"threshold": math.nan}, "threshold must be finite"),
        ({"salt": 2**63}, "salt"),
        ({"salt": "a"}, "salt must be a whole number"),
        ({"aggregated": "no"}, "aggregated must be true or false"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"client": "tcp://127.0.0.1:1"}, "client must be"),
    ],
)
def test_nonsense_options_are_refused(options, message):
    with pytest.raises(CoordsimError, match=message):
        coordsim.sample(twins.lines(0), **COLUMNS, **options)


@pytest.mark.parametrize("held_bytes", [0, 3000, 10**6])
def test_keys_are_read_again_only_past_those_held(held_bytes, tmp_path, monkeypatch):
    frame = twins.lines(5, repeats=2).assign(id=lambda own: "key " + own["id"].astype(str))
    for number in range(8):
        frame[number::8].to_parquet(tmp_path / f"{number}.parquet", index=False)
    reread, keys = [], Scan.keys
    monkeypatch.setattr(Scan, "keys", lambda scan: reread.append(scan) or keys(scan))
    monkeypatch.setattr(lookup, "HELD_BYTES", held_bytes)
    samples = coordsim.sample(tmp_path, **COLUMNS, k=100, threads=1)
    assert kept_by(samples) == twins.sample(frame, "priority", 100, 0)[0]
    assert bool(reread) == (held_bytes < 10**6)
