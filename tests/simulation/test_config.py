import random
import tomllib

import numpy as np
import pytest
import twins

import coordsim
from coordsim import CoordsimError

TEXT = """\
# Café sales
[data]
path = "données.csv"
row = "day"
key = "id"
value = "v"
pairs = [[0, 1]]

[sampling]
scheme = ["pps", "priority"]
k = [4]

[estimate]
p = 1
estimator = "lstar"

[run]
trials = 3
"""


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "runs [2020]"
    folder.mkdir()
    twins.lines(0, keys=20).to_csv(folder / "données.csv", index=False)
    (folder / "config.toml").write_text(TEXT, encoding="utf-8")
    return folder / "config.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_config_reads_the_same_however_it_was_saved(path, encoding, newline):
    expected = coordsim.run(path).summary
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert coordsim.run(path).summary.equals(expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("trials", "trails", r"'trails' in \[run\]; did you mean 'trials'"),
        ("[sampling]", "[samplng]", "did you mean 'sampling'"),
        ("p = 1", "k = 1", r"'k' belongs in \[sampling\]"),
        ("données", "absent", "absent.csv"),
        ('"id"', '"idd"', "did you mean 'id'"),
        ("[[0, 1]]", "[[0, 9]]", "unknown row 9"),
        ("[[0, 1]]", "[0, 1]", "list of lists of two rows"),
        ("[[0, 1]]", '"every"', "unknown pairs 'every'"),
        ("[4]", "[0]", "k must be at least 1"),
        ("[4]", "[]", "k is an empty list"),
        ("k = [4]", "threshold = 3", "threshold is for scheme 'pps'"),
        ("p = 1", "p = 0", "p must be above 0"),
        ("p = 1", 'p = "1"', "p must be a number"),
        ("p = 1", "confidence = 1.5", "confidence must be below 1"),
        ("p = 1", "calibrate = 1", "calibrate must be true or false"),
        ("p = 1", 'calibrate = true\nwhere = "id>3"', "exact totals"),
        ("p = 1", 'where = "colour=red"', "unknown column 'colour'"),
        ('"lstar"', '"alpha:0.9"', "must be at least 1"),
        ("trials = 3", "trials = 1_000_000_000_000", "past the limit"),
        ("[4]", str(list(range(1, 60_000))), "cells is past the limit"),
        ("trials = 3", 'seeds = "real"', "unknown seeds 'real'"),
        ('"day"', "\u201cday\u201d", "curly quotes"),
        ('"données.csv"', r'"C:\data\x.csv"', "single quotes"),
        ('path = "données.csv"', "", "either path or .*generate"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_config_is_refused_and_writes_nothing(path, old, new, message, tmp_path):
    assert old in TEXT
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(CoordsimError, match=message):
        coordsim.run(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_variance_that_overflows_is_refused_and_writes_nothing(tmp_path):
    config = {"data": {"path": np.array([[1e100, 0], [0, 1]])}, "estimate": {"p": 2}}
    with pytest.raises(CoordsimError, match="p = 2, the variance overflows"):
        coordsim.run(config, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_legacy_code_page_is_refused_with_its_line(path):
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(CoordsimError, match="line 1, is not UTF-8"):
        coordsim.run(path)


def test_generated_data_has_limits():
    with pytest.raises(CoordsimError, match="keys times rows"):
        coordsim.run({"data": {"generate": {"keys": 10**8, "rows": 10**6}}})
    with pytest.raises(CoordsimError, match="did you mean 'similarity'"):
        coordsim.run({"data": {"generate": {"similar": 1}}})


def outcome(config):
    try:
        summary = coordsim.run(config, threads=1).summary
    except CoordsimError:
        return "refused"
    assert summary[["truth", "mean", "variance"]].notna().all(axis=None)
    return "ran"


@pytest.mark.slow
def test_any_value_in_any_field_runs_or_is_refused(path):
    from coordsim.simulation.config import FIELDS

    odd = [None, True, -1, 0, 2, 2.5, 10**30, float("nan"), float("inf"), "", "x", "\0", b"x"]
    odd += [[], [[]], [None], ["x", 1], [[0, 1]], [[{}, []]], {}, {"x": 1}, {1: 2}]
    outcomes = set()
    for section, fields in FIELDS.items():
        for value in odd:
            config = tomllib.loads(TEXT)
            config["data"]["path"] = path.with_name("données.csv")
            outcomes.add(outcome(config | {section: value}))
            for field in fields:
                outcomes.add(outcome(config | {section: config[section] | {field: value}}))
    assert outcomes == {"ran", "refused"}


@pytest.mark.slow
def test_damaged_text_runs_or_is_refused(path):
    chance, outcomes = random.Random(0), set()
    for _ in range(400):
        data = bytearray(TEXT.encode())
        at = chance.randrange(len(data))
        data[at : at + chance.randrange(3)] = chance.choices(
            b'[]"=,.#\n\0\xff-1e ', k=chance.randrange(3)
        )
        path.write_bytes(data)
        outcomes.add(outcome(path))
    assert outcomes == {"ran", "refused"}
