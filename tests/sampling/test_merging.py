import itertools

import pandas as pd
import pytest
import twins
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError, merge
from coordsim.sampling import merging

FRAME = twins.lines(0, keys=900, repeats=2)


def sampled(frame=FRAME, **options):
    return coordsim.sample(frame, **{**COLUMNS, "keep": "group", **options})


@pytest.mark.parametrize(
    "options", [{"scheme": s, "k": k} for s in SCHEMES for k in (4, 300)] + [{"threshold": 20}]
)
def test_merged_shards_equal_the_sample_of_the_whole_in_any_order(options):
    shards = [sampled(shard, **options) for _, shard in FRAME.groupby("group")]
    whole = sampled(**options)
    for a, b, c in itertools.permutations(shards):
        assert merge([a, b, c], disjoint=True) == whole
        nested = merge([a, merge([b, c], disjoint=True)], disjoint=True)
        assert nested.distance(0, 1) == whole.distance(0, 1)
    assert merge(sampled(row, **options) for _, row in FRAME.groupby("day")) == whole


@pytest.mark.parametrize("scheme", SCHEMES)
def test_downsampling_equals_sampling_at_the_smaller_k(scheme):
    samples = sampled(scheme=scheme, k=1000)
    for k in (1000, 700, 64, 5, 1):
        samples = samples.downsample(k)
        assert samples == sampled(scheme=scheme, k=k)
    with pytest.raises(CoordsimError, match=r"cannot raise k to 2: .* k = 1; .* sample the data"):
        samples.downsample(2)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_shards_of_different_k_merge_at_the_least(scheme):
    shards = [sampled(shard, scheme=scheme, k=9 + 50 * n) for n, shard in FRAME.groupby("group")]
    assert merge(shards, disjoint=True) == sampled(scheme=scheme, k=9)


def test_a_fixed_threshold_downsamples_only_to_what_it_holds():
    samples = sampled(threshold=20)
    assert samples.downsample(10) == sampled(scheme="pps", k=10)
    with pytest.raises(CoordsimError, match=r"cannot raise k to 600: .* threshold 20"):
        samples.downsample(600)


def test_unnamed_files_are_a_row_each(tmp_path):
    for day, own in FRAME.groupby("day"):
        own.drop(columns="day").to_parquet(tmp_path / f"day{day}.parquet")
    files = sorted(tmp_path.iterdir())
    together = coordsim.sample(files, key="id", value="v", k=30)
    assert together.rows == ["day0", "day1", "day2"]
    assert together.distance("day0", "day2") == sampled(k=30).distance(0, 2)
    assert merge([coordsim.sample(file, key="id", value="v", k=30) for file in files]) == together


def test_an_empty_sample_merges_with_anything():
    empty = sampled(pd.DataFrame(columns=list(FRAME)), k=9)
    assert merge([empty, sampled(k=9)]) == merge([sampled(k=9), empty]) == sampled(k=9)


FIRST, SECOND = FRAME[FRAME["day"] == 0], FRAME[FRAME["day"] == 1]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (SECOND, {"salt": 7}, "salt differs: 0 in sample 1, 7 in sample 2; .* same salt"),
        (SECOND, {"scheme": "pps"}, "scheme differs: priority in sample 1, pps in sample 2"),
        (SECOND.astype({"id": str}), {}, "key type differs: integer in .*, text in .*key_type"),
        (SECOND, {"keep": ()}, r"keep differs: \['group'\] in sample 1, \[\] in sample 2"),
        (SECOND, {"key": ["id", "group"], "keep": ()}, "key differs"),
        (SECOND.assign(group=5), {}, "kept column 'group' varies within key"),
        (FIRST, {}, r"row 0 is in both sample 1 and sample 2; .*disjoint=True"),
    ],
)
def test_samples_that_do_not_belong_together_are_refused(frame, options, message):
    with pytest.raises(CoordsimError, match=message):
        merge([sampled(FIRST), sampled(frame, **options)])


def test_key_columns_in_another_order_are_refused():
    parts = [
        sampled(FIRST, key=["id", "group"], keep=()),
        sampled(SECOND, key=["group", "id"], keep=()),
    ]
    with pytest.raises(CoordsimError, match="in the same order"):
        merge(parts)


def test_shards_that_share_a_key_are_refused():
    shared = FIRST["id"].iloc[0]
    shards = [sampled(FIRST), sampled(FIRST[FIRST["id"] == shared], k=1)]
    with pytest.raises(CoordsimError, match=f"not disjoint: two hold key id={shared} in row 0"):
        merge(shards, disjoint=True)


def test_shards_sampled_by_k_and_by_threshold_are_refused():
    halves = FIRST[FIRST["id"] < 400], FIRST[FIRST["id"] >= 400]
    with pytest.raises(CoordsimError, match="once by k and once by threshold"):
        merge([sampled(halves[0], scheme="pps"), sampled(halves[1], threshold=3)], disjoint=True)


def test_a_key_that_moved_has_its_latest_attribute_in_any_order_of_merging():
    """As a history merges its nights."""
    days = [
        coordsim.sample(
            pd.DataFrame({"day": day, "id": range(40), "aisle": aisle}),
            row="day",
            key="id",
            keep="aisle",
        )
        for day, aisle in ((1, "old"), (2, "mid"), (3, "new"))
    ]
    for parts in (days, days[::-1]):
        sketches = [part._sketch for part in parts]
        merged = coordsim.Samples(merging.merge(sketches, "abc", False, attributes_may_change=True))
        assert merged.total(1, by="aisle")["aisle"].tolist() == ["new"]


def test_a_label_of_two_parts_may_be_written_with_a_space():
    lines = pd.DataFrame({"site": ["a"], "day": ["x"], "id": [1]})
    samples = coordsim.sample(lines, row=["site", "day"], key="id")
    assert samples.rename({("a", "x"): "b, y"}).rows == [("b", "y")]


def test_shards_with_two_fixed_thresholds_take_the_higher():
    frame = twins.lines(0)
    shards = [
        coordsim.sample(frame[frame["id"] % 2 == side], **COLUMNS, threshold=threshold)
        for side, threshold in enumerate((2, 9))
    ]
    assert coordsim.merge(shards, disjoint=True) == coordsim.sample(frame, **COLUMNS, threshold=9)
