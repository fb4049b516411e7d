"""The nearest rows among other samples, and by a shortlist."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from questions import definitions
from twins import SCHEMES

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.core.postings import shared_sums
from coordsim.queries.registry import QUERIES

pytestmark = pytest.mark.filterwarnings("ignore:the rows' totals differ")

SERVED = [name for name, query in QUERIES.items() if query.sharing(1)]


def topics(rows, seed=0, keys=400):
    """Each row has a few keys that all have, and those of one of 12 topics."""
    rates = np.random.default_rng(0).pareto(1.5, (12, keys)) * (np.arange(keys) % 12 == np.c_[:12])
    rates[:, :5] = 3
    random = np.random.default_rng(seed)
    sizes = random.uniform(2, 6, (rows, 1))
    return random.poisson(rates[np.arange(rows) % 12] * sizes) * random.uniform(1, 2, (rows, keys))


VALUES = topics(120)
NEW_VALUES = topics(6, seed=1)
SAMPLES = coordsim.sample(VALUES, k=12)
NEW = coordsim.sample(NEW_VALUES, k=16)


def pairs_in(frame):
    return set(zip(frame["row_a"], frame["row_b"], strict=True))


def test_what_is_served():
    named = {"distance", "jaccard", "bray_curtis", "containment", "reverse_containment", "cosine"}
    assert named <= set(SERVED)


@pytest.mark.parametrize("query", SERVED)
def test_an_answer_follows_from_what_whole_rows_share(query):
    a, b = VALUES[[0, 1]]
    expected = definitions(a, b)[query]
    degree, answer = QUERIES[query].sharing(1)
    if degree == 0:
        a, b = np.sign(a), np.sign(b)
    if degree == 2:
        a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    term = np.multiply if degree == 2 else np.minimum
    sums = [term(x, y).sum(keepdims=True) for x, y in [(a, b), (a, a), (b, b)]]
    assert answer(*sums) == pytest.approx([expected])


@settings(max_examples=30)
@given(st.integers(0, 2**32), st.booleans())
def test_shared_sums_against_dense_rows(seed, multiplies):
    random = np.random.default_rng(seed)
    values = random.integers(0, 3, (5, 7)) * random.random((5, 7))
    stand_ins = 1 + random.random((5, 7))
    alone = values * random.random((5, 7))
    table = np.stack([values, stand_ins, alone], axis=-1)
    keys, rows = np.nonzero(values.T)
    postings = np.searchsorted(keys, range(8)), rows.astype(np.int32), table[rows, keys]
    own = np.flatnonzero(values[0])
    term = np.multiply if multiplies else np.minimum
    of_values, of_alone = shared_sums(multiplies, 5, *postings, own, table[0, own])
    counts = np.maximum(stand_ins, stand_ins[0])
    assert of_values == pytest.approx((term(values, values[0]) * counts).sum(axis=1))
    assert of_alone == pytest.approx(term(alone, alone[0]).sum(axis=1))


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("query", SERVED)
def test_on_whole_rows_the_shortest_list_has_the_true_neighbours(query, normalize):
    values, new = VALUES[:40], NEW_VALUES[:3]
    found = coordsim.sample(values).nearest(
        coordsim.sample(new), 2, shortlist=2, query=query, normalize=normalize
    )
    if normalize:
        values, new = (each / each.sum(axis=1, keepdims=True) for each in (values, new))
    truths = np.array([[definitions(a, b)[query] for b in values] for a in new])
    in_order = np.sort(truths)[:, ::-1] if QUERIES[query].similarity else np.sort(truths)
    assert found["value"].to_numpy() == pytest.approx(in_order[:, :2].ravel())
    assert found["value"].to_numpy() == pytest.approx(truths[found["row_a"], found["row_b"]])


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("query", ["distance", "jaccard", "cosine"])
def test_a_shortlist_finds_what_all_pairs_do(scheme, query):
    """Each row has eight of its own topic, which a list of 20 has room for."""
    power = 1 if scheme in ("uniform", "priority") else 0.5
    samples = coordsim.sample(VALUES, k=24, scheme=scheme, power=power)
    stored, new = samples.select("24.."), samples.select("..23")
    options = {"query": query, "normalize": True}
    every = stored.nearest(new, 3, **options)
    quick = stored.nearest(new, 3, **options, shortlist=20)
    assert len(pairs_in(every) & pairs_in(quick)) >= 0.98 * len(every) == 0.98 * len(quick)
    both = every.merge(quick, on=["row_a", "row_b"])
    assert both["high_x"].to_numpy() == pytest.approx(both["high_y"].to_numpy())


def test_at_one_threshold_the_ranking_is_that_of_the_estimates():
    samples = coordsim.sample(VALUES, threshold=15)
    every = samples.pairwise(nearest=3)
    assert pairs_in(samples.pairwise(nearest=3, shortlist=6)) == pairs_in(every)


def test_every_way_in_gives_one_answer(monkeypatch):
    monkeypatch.setattr("coordsim.queries.shortlist.BLOCK_ROWS", 7)
    among = list(range(119, 0, -2))
    options = {"query": "jaccard", "shortlist": 8, "rows": among}
    each = SAMPLES.pairwise(nearest=3, threads=3, **options)
    assert each["row_a"].unique().tolist() == among and set(each["row_b"]) <= set(among)
    assert each.equals(SAMPLES.pairwise(nearest=3, threads=1, **options))
    expected = each[each["row_a"] == 7].reset_index(drop=True)
    pd.testing.assert_frame_equal(SAMPLES.nearest(7, 3, **options), expected)
    options["rows"] = [row for row in among if row != 7]
    pd.testing.assert_frame_equal(SAMPLES.nearest(SAMPLES.select(7), 3, **options), expected)
    assert SAMPLES.pairwise(nearest=3, shortlist=119).equals(SAMPLES.pairwise(nearest=3))


@pytest.mark.parametrize(
    "options", [{}, {"query": "containment"}, {"p": 2, "calibrate": True}, {"where": "key>50"}]
)
def test_new_samples_get_what_a_merge_would(options):
    names = {row: 1000 + row for row in NEW.rows}
    merged = coordsim.merge([SAMPLES, NEW.rename(names)])
    each = [merged.nearest(row, 3, rows=SAMPLES.rows, **options) for row in names.values()]
    expected = pd.concat(each, ignore_index=True)
    expected["row_a"] -= 1000
    pd.testing.assert_frame_equal(SAMPLES.nearest(NEW, 3, **options), expected)


@pytest.mark.parametrize("shortlist", [None, 20])
def test_new_samples_may_differ_in_all_but_their_seeds(shortlist, tmp_path):
    rows, keys = np.nonzero(NEW_VALUES)
    lines = {"shop": "a", "day": rows, "sku": keys, "sold": NEW_VALUES[rows, keys], "odd": keys % 2}
    columns = {"row": ["shop", "day"], "key": "sku", "value": "sold", "keep": "odd"}
    new = coordsim.sample(pd.DataFrame(lines), **columns, k=16)
    expected = SAMPLES.nearest(NEW, 2, shortlist=shortlist)
    expected["row_a"] = pd.Series([("a", row) for row in expected["row_a"]], dtype=object)
    SAMPLES.without_keys().save(tmp_path / "s", compact=True)
    for stored in (SAMPLES, SAMPLES.without_keys(), coordsim.load(tmp_path / "s")):
        for asking in (new, new.without_keys()):
            found = stored.nearest(asking, 2, shortlist=shortlist)
            pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    for option, value in (("salt", 1), ("scheme", "ppswor"), ("power", 0.5)):
        with pytest.raises(CoordsimError, match=f"{option} differs: .* in the new ones"):
            SAMPLES.nearest(coordsim.sample(NEW_VALUES, **{option: value}), shortlist=shortlist)


def test_a_condition_sees_the_names_that_either_side_has():
    options = {"n": 2, "where": "key>50"}
    partly_named = SAMPLES.without_keys().with_keys(range(20, 400))
    with pytest.warns(CoordsimWarning, match="without a name"):
        found = partly_named.select("..3").nearest(NEW.downsample(2), **options)
    expected = SAMPLES.select("..3").nearest(NEW.downsample(2), **options)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    with pytest.raises(CoordsimError, match="store no keys"):
        SAMPLES.without_keys().nearest(NEW, **options)


def test_a_condition_on_a_column_that_the_sides_disagree_on():
    def shop(name, aisles, values):
        lines = pd.DataFrame({"sku": ["x", "y"], "aisle": aisles, "v": values})
        return coordsim.sample(lines, label=name, key="sku", value="v", keep="aisle")

    old, new = shop("old", ["food", "toys"], [10, 1]), shop("new", "toys", [88, 3])
    with pytest.warns(CoordsimWarning, match="'aisle' is different .* such as sku='x'"):
        assert old.nearest(new, where="aisle=toys")["value"].tolist() == [2]


@pytest.mark.parametrize("shortlist", [None, 5])
def test_few_rows_or_none(shortlist):
    itself = SAMPLES.nearest(SAMPLES, 1, shortlist=shortlist)
    assert itself["row_a"].equals(itself["row_b"]) and not itself["value"].any()
    assert len(SAMPLES.select([0, 1]).nearest(NEW, shortlist=shortlist)) == 2 * 6
    assert SAMPLES.nearest(NEW.drop(".."), shortlist=shortlist).empty
    assert SAMPLES.drop("..").nearest(NEW, shortlist=shortlist).empty
    with_nothing = coordsim.sample(np.vstack([np.zeros(400), NEW_VALUES[0]]))
    assert len(SAMPLES.nearest(with_nothing, 2, shortlist=shortlist)) == 4
    with pytest.raises(CoordsimError, match="row 0 is empty"):
        SAMPLES.nearest(with_nothing, query="cosine", shortlist=shortlist)


def test_the_cosine_of_signed_rows():
    values = VALUES * np.random.default_rng(0).choice([-1, 1], VALUES.shape)
    samples = coordsim.sample(values, negative="keep")
    every = samples.nearest(0, query="cosine")
    pd.testing.assert_frame_equal(samples.nearest(0, query="cosine", shortlist=5), every)
    with pytest.raises(CoordsimError, match="cannot rank row 0, which has negative values"):
        samples.nearest(0, shortlist=5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"query": "jensen_shannon"}, "shortlist serves distance, .* for Jensen-Shannon"),
        ({"p": 2}, "for L2 distance, leave out shortlist"),
        ({"where": "key>3"}, "takes no where"),
        ({"shortlist": 4}, "too short for 5 neighbours"),
        ({"shortlist": 2.5}, "shortlist must be a whole number"),
    ],
)
def test_what_a_shortlist_cannot_serve(options, words):
    options = {"shortlist": 10} | options
    with pytest.raises(CoordsimError, match=words):
        SAMPLES.nearest(0, **options)
    with pytest.raises(CoordsimError, match=words):
        SAMPLES.pairwise(nearest=5, **options)


def test_rows_that_a_shortlist_cannot_rank():
    with pytest.raises(CoordsimError, match="give nearest too"):
        SAMPLES.pairwise(shortlist=10)
    with pytest.raises(CoordsimError, match="takes new data as Samples"):
        SAMPLES.nearest(NEW_VALUES)
    with pytest.raises(CoordsimError, match="not a sum or a mean"):
        SAMPLES.nearest([0, 1], shortlist=10)
    late = coordsim.merge([SAMPLES, NEW.select(3)], existing="add")
    with pytest.raises(CoordsimError, match="row 3, which is a sum of several parts"):
        late.nearest(50, shortlist=10)
    assert late.nearest(50, shortlist=119).equals(late.nearest(50))  # there is nothing to rank
    options = {"rows": "4..", "shortlist": 10}
    assert late.nearest(50, **options).equals(SAMPLES.nearest(50, **options))
    with pytest.raises(CoordsimError, match="too large or too small to rank"):
        coordsim.sample(VALUES * 1e200, k=12).nearest(0, query="cosine", shortlist=10)


def test_the_commands(tmp_path, monkeypatch, capsys):
    def printed(line):
        assert main([*line.split(), "--format", "csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    monkeypatch.chdir(tmp_path)
    SAMPLES.save("all.parquet")
    NEW.save("new.parquet")
    NEW.save("7")  # a row's own label comes first
    coordsim.History("history").add(SAMPLES.select("..9"))
    for line, expected in {
        "nearest all.parquet new.parquet -n 2 --shortlist 9": SAMPLES.nearest(NEW, 2, shortlist=9),
        "nearest history new.parquet 2..5 -n 1": SAMPLES.nearest(NEW, 1, rows="2..5"),
        "nearest all.parquet 7": SAMPLES.nearest(7),
        "pairwise all.parquet --nearest 1 --shortlist 1": SAMPLES.pairwise(nearest=1, shortlist=1),
    }.items():
        pd.testing.assert_frame_equal(printed(line), expected, check_dtype=False)
