"""Whatever a sample file's header holds, there are usable samples or a `CoordsimError`."""

import json

import pyarrow.parquet as pq
import pytest
import twins
import xxhash
from hypothesis import given, settings
from hypothesis import strategies as st

import coordsim
from coordsim import CoordsimError

STORED = twins.ROOT / "tests" / "stored"
NAMES = ["v1/sampled-pps", "v2/plain", "v2/hours", "v2/hours-compact", "v2/signed-pps-compact"]
LEAVES = st.sampled_from(
    [
        *(None, True, 0, -1, 1, 3, 0.5, 2**63, 10**400, 1e308, float("inf"), float("nan")),
        *("", "pps", "uniform", "text", "int64", "string", "null", "_seed", "2024-01-31"),
    ]
)
VALUES = LEAVES | st.lists(LEAVES, max_size=3) | st.dictionaries(st.just("row"), LEAVES)


def places(tree):
    """Each field or item, as its container and its name there."""
    for name in tree if isinstance(tree, dict) else range(min(2, len(tree))):
        yield tree, name
        if isinstance(tree[name], dict | list):
            yield from places(tree[name])


def rewrite(source, target, text):
    table = pq.read_table(source).replace_schema_metadata()
    with pq.ParquetWriter(target, table.schema, store_schema=False) as writer:
        writer.write_table(table)
        checksum = xxhash.xxh64_hexdigest(text.encode())
        writer.add_key_value_metadata({"coordsim": text, "coordsim_checksum": checksum})


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "s.parquet"


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.sampled_from(NAMES), st.integers(0, 10**6), st.booleans(), VALUES)
def test_a_changed_field(path, name, number, is_removed, value):
    source = STORED / f"{name}.parquet"
    header = json.loads(pq.read_metadata(source).metadata[b"coordsim"])
    every_place = list(places(header))
    container, field = every_place[number % len(every_place)]
    if is_removed:
        del container[field]
    else:
        container[field] = value
    rewrite(source, path, json.dumps(header))
    try:
        samples = coordsim.load(path)
        rows, distance = samples.info(), samples.distance(*samples.rows[:2])
        samples.save(path)
    except CoordsimError:
        return
    assert (rows["kept"] <= rows["keys"]).all() and distance.low <= distance.high
    assert coordsim.load(path) == samples


@pytest.mark.parametrize("text", ["", "7", "[]", "null", "{}", "[" * 100_000], ids=len)
def test_a_header_that_is_no_header(path, text):
    rewrite(STORED / "v2" / "plain.parquet", path, text)
    with pytest.raises(CoordsimError, match="damaged"):
        coordsim.load(path)


@pytest.mark.parametrize(
    ("field", "figure"),
    [
        ("k", -1),
        ("keys", 1),
        ("keys", 2**63),
        ("threshold", -1),
        ("largest", -1),
        ("dropped", None),
    ],
)
def test_an_impossible_figure(path, field, figure):
    source = STORED / "v2" / "plain.parquet"
    header = json.loads(pq.read_metadata(source).metadata[b"coordsim"])
    header["rows"][field][0] = figure
    rewrite(source, path, json.dumps(header))
    with pytest.raises(CoordsimError, match="impossible figures"):
        coordsim.load(path)
