"""Samples without keys, against the same samples with them."""

import json
import pickle
import uuid

import duckdb
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import sales
import twins
from questions import asked
from twins import SCHEMES

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.core.hashing import seeds_of
from coordsim.queries.registry import QUERIES
from coordsim.sampling import keyless
from coordsim.sampling.drawing import sampler
from coordsim.sampling.hashing import rounded_seeds

OPTIONS = {"row": "day", "key": "user", "value": "n", "keep": "plan", "k": 64}


def visits(seed=0, users=600, days=4):
    random = np.random.default_rng(seed)
    names = np.array([str(uuid.UUID(bytes=random.bytes(16))) for _ in range(users)])
    counts = random.poisson(random.pareto(1.2, users) * 3, (days, users))
    day, user = np.nonzero(counts)
    plans = np.array(["free", "paid", "trial"])[user % 3]
    return pd.DataFrame({"day": day, "user": names[user], "plan": plans, "n": counts[day, user]})


VISITS = visits()
KEYED = coordsim.sample(VISITS, **OPTIONS)
KEYLESS = KEYED.without_keys()


def compacted(samples, path):
    samples.save(path, compact=True)
    return coordsim.load(path)


def by_integers(lines, **options):
    """Of (row, key, value) lines."""
    frame = pd.DataFrame(lines, columns=["row", "key", "value"])
    return coordsim.sample(frame, row="row", key="key", value="value", **options)


@pytest.fixture(scope="module")
def lookalikes():
    """Two integer keys whose seeds agree in 23 bits, but not in 26."""
    entries = coordsim.sample(np.ones((1, 30_000)), k=30_000).to_pandas().sort_values("_seed")
    seeds = entries["_seed"].to_numpy()
    is_pair = (np.diff(rounded_seeds(seeds, 23)) == 0) & (np.diff(rounded_seeds(seeds, 26)) > 0)
    at = np.flatnonzero(is_pair)[0]
    return entries["key"].iloc[at : at + 2].tolist()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("options", [{}, {"keep": ()}, {"keep": (), "aggregated": True}])
def test_sampling_without_keys_is_forgetting_them(scheme, options):
    options = OPTIONS | options | {"scheme": scheme, "salt": 5}
    keyed = coordsim.sample(VISITS, **options)
    direct = coordsim.sample(VISITS, **options, store_keys=False)
    assert direct == keyed.without_keys() and direct != keyed
    assert direct.info().equals(keyed.info()) and direct.columns == keyed.columns
    expected = keyed.to_pandas().drop(columns="user").sort_values(["day", "_seed"])
    assert direct.to_pandas().equals(expected.reset_index(drop=True))
    assert direct.downsample(9) == coordsim.sample(VISITS, **options | {"k": 9}).without_keys()


def test_no_key_is_searched_for(monkeypatch):
    monkeypatch.delattr(sampler, "find_keys")
    assert coordsim.sample(VISITS, **OPTIONS | {"keep": ()}, store_keys=False).rows == [0, 1, 2, 3]


@pytest.mark.parametrize("name", QUERIES)
def test_every_query_has_the_same_answer(name, tmp_path):
    loaded = compacted(KEYLESS, tmp_path / "s.parquet")
    for sides, options in [
        ((0, 1), {}),
        ((0, 1), {"calibrate": True}),
        (([0, 1], [2, 3]), {"where": "plan=paid"}),
    ]:
        answer = asked(KEYLESS, name, *sides, **options)
        assert answer == pytest.approx(asked(KEYED, name, *sides, **options), rel=1e-4)
        assert asked(loaded, name, *sides, **options) == answer


def test_groups_pairs_and_pages(tmp_path):
    for ask in (
        lambda samples: samples.distance(0, 1, by="plan"),
        lambda samples: samples.pairwise(query="cosine"),
        lambda samples: samples.compare(0, 1).groups,
        lambda samples: samples.movers(0, 1, 3).iloc[:, 1:],
    ):
        pd.testing.assert_frame_equal(ask(KEYLESS), ask(KEYED), rtol=1e-4)
    assert "By user, the largest are seed 0." in str(KEYLESS.compare(0, 1))
    KEYLESS.report(tmp_path / "page.html")
    assert "user (not stored)" in (tmp_path / "page.html").read_text("utf-8")
    assert "4 rows without keys" in repr(KEYLESS)


@pytest.mark.parametrize(
    "options",
    [
        {"where": "user=a"},
        {"where": lambda keys: keys.user > "a"},
        {"where": lambda keys: keys.eval("user > 'a'")},
        {"by": "USER"},
    ],
)
def test_a_key_column_cannot_be_asked_for(options):
    with pytest.raises(CoordsimError, match="is a key column, and these samples store no keys"):
        KEYLESS.distance(0, 1, **options)


@pytest.mark.parametrize("compact", [False, True])
def test_a_file_has_no_key_and_is_plain_parquet(tmp_path, compact):
    path = tmp_path / "s.parquet"
    KEYLESS.save(path, compact=compact)
    assert coordsim.load(path) == KEYLESS == pickle.loads(pickle.dumps(coordsim.load(path)))
    table = duckdb.read_parquet(str(path)).df()
    assert list(table) == ["day", "plan", "n", "_seed"]
    assert table["n"].sum() == KEYED.to_pandas()["n"].sum()
    assert json.loads(pq.read_metadata(path).metadata[b"coordsim"])["format_version"] == 5
    assert coordsim.load(path).downsample(8) == KEYLESS.downsample(8) != KEYLESS.downsample(9)


def test_no_lines_and_odd_values(tmp_path):
    for lines in (VISITS[:0], VISITS.assign(n=VISITS["n"] * -0.3)):
        options = OPTIONS | {"negative": "keep", "keep": ()}
        samples = coordsim.sample(lines, **options, store_keys=False)
        assert compacted(samples, tmp_path / "s.parquet") == samples
        assert samples.with_keys(VISITS) == coordsim.sample(lines, **options)


def test_a_broken_promise_is_still_refused():
    with pytest.raises(CoordsimError, match=r"promises .* key _seed=0\.\d+ in row 0"):
        by_integers([(0, 1, 1), (0, 1, 2)], aggregated=True, store_keys=False)


@pytest.mark.parametrize("keys_shared", [0, 1])
def test_an_entry_takes_at_most_five_bytes(tmp_path, keys_shared):
    random = np.random.default_rng(0)
    counts = np.ceil(random.pareto(1, (5, 50_000)))
    if keys_shared:
        counts = random.poisson(counts[0], counts.shape)
    else:
        counts *= np.arange(50_000) % 5 == np.arange(5)[:, None]
    coordsim.sample(counts, store_keys=False).save(tmp_path / "s.parquet", compact=True)
    assert (tmp_path / "s.parquet").stat().st_size <= 5 * 5 * 1024


def test_merging_with_keys_gives_none():
    late = VISITS.index % 3 == 0
    is_early = VISITS["day"] < 2
    is_low = VISITS["user"] < "8"
    for mask, how in ((is_early, {}), (is_low, {"disjoint": True}), (late, {"existing": "add"})):
        a, b = (coordsim.sample(VISITS[part], **OPTIONS) for part in (mask, ~mask))
        expected = coordsim.merge([a, b], **how).without_keys()
        assert coordsim.merge([a, b.without_keys()], **how) == expected
        assert coordsim.merge([a.without_keys(), b], **how) == expected


def test_a_compact_file_keeps_apart_all_of_its_keys(lookalikes, tmp_path):
    a, b = lookalikes
    loaded = compacted(by_integers([(0, a, 5), (1, b, 5)], store_keys=False), tmp_path / "s")
    assert loaded.distance(0, 1).value == 10 and 23 < loaded._sketch.layout.seed_bits <= 26


def test_keys_with_one_rounded_seed_count_as_one(lookalikes, tmp_path):
    a, b = lookalikes
    coarse = compacted(by_integers([(0, a, 5), (0, -1, 1)], store_keys=False), tmp_path / "s")
    both = coordsim.merge([coarse, by_integers([(1, a, 2), (1, b, 4)])])
    assert both.distance(0, 1) == (2, 0, 2, 2)
    assert both.info()[["keys", "kept", "total"]].to_numpy().tolist() == [[2, 2, 6], [1, 1, 6]]
    assert both._sketch.largest.tolist() == [5, 6]
    signed = by_integers([(1, a, 2), (1, b, -2)], negative="keep")
    assert coordsim.merge([coarse, signed]).info()["kept"].tolist() == [2, 0]


def test_shards_may_share_a_seed_by_chance_but_not_many(lookalikes, tmp_path):
    def shard(name, keys):
        return compacted(
            by_integers([(0, key, 1) for key in keys], store_keys=False), tmp_path / name
        )

    a, b = lookalikes
    first = shard("a", [a, *range(-100, 0)])
    merged = coordsim.merge([first, shard("b", [b, *range(-200, -100)])], disjoint=True)
    assert merged.info()[["keys", "total"]].to_numpy().tolist() == [[201, 202]]
    with pytest.raises(CoordsimError, match="not disjoint"):
        coordsim.merge([first, shard("c", range(-190, -97))], disjoint=True)


@pytest.mark.parametrize("k", [1024, 2**14, 2**18])
def test_false_matches_between_files_are_within_the_stated_chance(k):
    """Rows with no key in common, whose kept seeds lie as densely as any can."""
    bits = keyless.compact_bits(by_integers([(0, 0, 1)], k=k, store_keys=False)._sketch)
    assert k / 2**bits == 2**-13
    hashes = np.arange(2 * k, dtype=np.uint64)
    salts = range(2**21 // k)
    matches = 0
    for salt in salts:
        a, b = np.sort(rounded_seeds(seeds_of(hashes, salt), bits).reshape(2, k))
        matches += np.count_nonzero(a[a.searchsorted(b).clip(max=k - 1)] == b)
    # A third of the bound: the sum over binades of a seed's chance of each, squared.
    expected = len(salts) * k * 2**-13 / 3
    assert abs(matches - expected) < 4 * np.sqrt(expected)


def test_the_bias_of_large_files_that_are_merged_is_within_that_chance(tmp_path):
    k = 2**16
    rows = [by_integers({"row": n, "key": n * k + np.arange(k), "value": 1}, k=k) for n in (0, 1)]
    bits = keyless.compact_bits(by_integers([(0, 0, 1)], k=k, store_keys=False)._sketch)
    coarse = [coordsim.Samples(keyless.rounded(x.without_keys()._sketch, bits)) for x in rows]
    assert 0 <= 1 - coordsim.merge(coarse).distance(0, 1).value / (2 * k) <= 2**-13


def test_too_few_bits_are_refused_or_warned_of(tmp_path):
    small = compacted(by_integers([("a", 1, 1)], store_keys=False), tmp_path / "s")
    large = coordsim.sample(np.ones((1, 9000)), k=9000).rename({0: "b"})
    with pytest.raises(CoordsimError, match="up to k = 8,192, and another row kept 9,000 keys"):
        coordsim.merge([small, large])
    history = coordsim.History(tmp_path / "h")
    history.add(small)
    history.add(large)
    with pytest.warns(CoordsimWarning, match="9,000 keys, so some keys may be taken for others"):
        assert history.load().rows == ["a", "b"]
    keys = np.arange(70_000)
    many = by_integers({"row": [f"r{n}" for n in keys // 1000], "key": keys, "value": 1})
    with pytest.warns(CoordsimWarning, match="up to 0.83% of them may be taken for another"):
        coordsim.merge([small, many])


def test_all_keys_come_back(tmp_path):
    others = visits(seed=1)
    pd.concat([others, VISITS]).to_csv(tmp_path / "users.csv")
    assert KEYLESS.with_keys(VISITS) == KEYED == KEYED.with_keys(others)
    assert compacted(KEYLESS, tmp_path / "s").with_keys(tmp_path / "users.csv") == KEYED


@pytest.mark.parametrize("kind", [list, set, tuple, np.array, pd.Index])
def test_candidates_may_be_a_plain_collection(kind):
    assert KEYLESS.with_keys(kind(VISITS["user"])) == KEYED


def test_candidates_that_are_no_keys():
    pairs = coordsim.sample(VISITS, row="day", key=["user", "plan"], store_keys=False)
    with pytest.raises(CoordsimError, match="needs a table with the columns user, plan"):
        pairs.with_keys(["a"])
    with pytest.raises(CoordsimError, match="needs a table with the columns user"):
        KEYLESS.with_keys(np.ones((2, 3)))
    as_objects = VISITS.assign(user=VISITS["user"].map(uuid.UUID))
    with pytest.warns(CoordsimWarning, match="no candidate .* of the type bytes"):
        coordsim.sample(as_objects, **OPTIONS, store_keys=False).with_keys(VISITS)


def test_candidates_are_read_as_the_keys_were():
    lines = pd.DataFrame({"day": 1, "code": ["1", "2", None], "on": pd.Timestamp("2024-01-01")})
    options = {"row": "day", "key": ["code", "on"], "missing": "keep"}
    keyless_lines = coordsim.sample(lines, **options, store_keys=False)
    candidates = lines.assign(code=pd.array([1, 2, None])).iloc[:, ::-1]
    assert keyless_lines.with_keys(candidates) == coordsim.sample(lines, **options)
    with pytest.raises(CoordsimError, match="unknown column 'on'"):
        keyless_lines.with_keys(lines[["code"]])


def test_some_keys_come_back(tmp_path):
    movers = KEYED.movers(0, 1, 2)
    named = KEYLESS.with_keys(movers[:1])
    for samples in (named, named.select([0, 1]), compacted(named, tmp_path / "s")):
        users = samples.movers(0, 1, 2)["user"]
        assert users[0] == movers["user"][0] and pd.isna(users[1])
    assert f"the largest are {movers['user'][0]} " in str(named.compare(0, 1))
    assert "; seed 0." in str(named.compare(0, 1)) and named.columns == KEYED.columns
    with pytest.warns(
        CoordsimWarning, match="keys without a name, so their user counts as missing"
    ):
        chosen = named.distance(0, 1, where=f"user={movers['user'][0]}")
    assert chosen == pytest.approx(
        KEYED.distance(0, 1, where=f"user={movers['user'][0]}"), rel=1e-4
    )
    assert "user" not in named.without_keys().to_pandas()
    others = VISITS["user"][VISITS["user"] != movers["user"][0]]
    assert named.with_keys(others) == KEYED
    with pytest.warns(CoordsimWarning, match="no candidate has the seed"):
        KEYLESS.with_keys(visits(seed=1))


def test_a_seed_that_two_candidates_have_gets_no_name(lookalikes, tmp_path):
    samples = by_integers([(0, lookalikes[0], 5), (0, 7, 1)], store_keys=False)
    candidates = pd.DataFrame({"key": [*lookalikes, 7]})
    assert set(samples.with_keys(candidates).to_pandas()["key"]) == {lookalikes[0], 7}
    with pytest.warns(CoordsimWarning, match="several candidates have the seed of 1 key"):
        named = compacted(samples, tmp_path / "s").with_keys(candidates)
    assert named.to_pandas().sort_values("value")["key"].fillna(0).tolist() == [7, 0]


def test_names_that_chance_explains_get_a_warning(tmp_path):
    samples = compacted(coordsim.sample(np.ones((1, 500)), store_keys=False), tmp_path / "s")
    with twins.warnings_refused():
        samples.with_keys(np.arange(1, 2000))
    with pytest.warns(CoordsimWarning, match="names found may be wrong"):
        samples.with_keys(np.arange(500, 300_000))


def test_keys_cannot_be_chosen_by_their_seeds():
    for options in ({"where": "_seed<0.5"}, {"where": lambda keys: keys._seed < 0.5}):
        with pytest.raises(CoordsimError, match=r"unknown column '_seed'.*Choose from: plan$"):
            KEYLESS.total(0, **options)
    bare = by_integers([(0, 1, 5), (0, 2, 2)], store_keys=False)
    assert bare.total(0, where=lambda keys: keys.index >= 0).value == 7


def test_checks_have_the_same_verdicts():
    lines = sales.sales(40, keys=600).astype({"sku": "Int64"})
    is_last = sales.days_of(lines) == 39
    lines.loc[is_last & (lines["sku"] < 60), ["sku", "aisle"]] = None
    keyed = sales.sampled(lines, missing="keep")
    keyless_days = sales.sampled(lines, missing="keep", store_keys=False)
    pd.testing.assert_frame_equal(keyless_days.checks(), keyed.checks(), rtol=1e-3)
    assert "no sku" in keyed.check().reason and keyless_days.check().reason == keyed.check().reason


def test_a_key_column_may_still_be_muted():
    days = sales.sampled(sales.sales(30, keys=100), key=["aisle", "sku"], keep=()).without_keys()
    assert days.check(mute="aisle").score == days.check().score


def test_a_history_stores_no_list_of_keys_among_its_options(tmp_path):
    table = pd.DataFrame({"site": ["a", "b"], "alice": [1, 2], "bob": [3, 4]})
    options = {"row": "site", "wide": "keys", "store_keys": False}
    with pytest.raises(CoordsimError, match="value lists keys"):
        coordsim.History(tmp_path).add(table, **options, value=["alice", "bob"])
    coordsim.History(tmp_path).add(table, **options)
    assert not [path for path in tmp_path.iterdir() if b"alice" in path.read_bytes()]


def test_a_history_stays_without_keys(tmp_path):
    days = dict(list(VISITS.groupby("day")))
    history = coordsim.History(tmp_path / "h")
    history.add(days[0], **OPTIONS, store_keys=False)
    history.add(days[1])
    history.add(KEYED.select(2))
    KEYLESS.select(3).save(tmp_path / "3.parquet", compact=True)
    history.add(tmp_path / "3.parquet")
    assert history.load() == KEYLESS and history.load("..2")._sketch.layout.seed_bits == 52
    for again in (days[1], KEYED.select(3), tmp_path / "3.parquet"):
        with pytest.warns(CoordsimWarning, match="nothing has changed"):
            history.add(again, existing="add")
    with pytest.raises(CoordsimError, match="seems to have some of these lines"):
        history.add(days[3][20:], existing="add")
    for path in (tmp_path / "h").glob("*.parquet"):
        assert "user" not in pq.read_schema(path).names
    with pytest.raises(CoordsimError, match="was begun without keys"):
        history.add(days[0], existing="replace", store_keys=True)


def test_a_history_with_keys_is_copied_to_lose_them(tmp_path):
    old = coordsim.History(tmp_path / "old")
    old.add(VISITS, **OPTIONS)
    for source, options in ((KEYLESS, {}), (VISITS, {"store_keys": False})):
        with pytest.raises(CoordsimError, match=r"stores keys.*coordsim add NEW OLD --no-keys"):
            old.add(source, existing="replace", **options)
    assert main(["add", str(tmp_path / "new"), str(tmp_path / "old"), "--no-keys"]) == 0
    assert coordsim.load(tmp_path / "new") == KEYLESS


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    VISITS.to_parquet("visits.parquet")
    KEYED.save("keyed.parquet")
    for line in (
        "sample visits.parquet --row day --key user --value n --keep plan -k 64 --no-keys -o a",
        "merge keyed.parquet --no-keys --compact -o b",
        "info b",
        "nearest a b --with-keys visits.parquet --where user>c",
        "distance b 0 1 --movers 1 --with-keys visits.parquet",
    ):
        assert main(line.split()) == 0
    assert coordsim.load("a") == coordsim.load("b") == KEYLESS
    printed = capsys.readouterr().out
    assert "seed_bits" in printed and KEYED.movers(0, 1)["user"][0] in printed
