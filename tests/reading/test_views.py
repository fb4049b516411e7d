"""Text keys held as string views give the samples and warnings of plain text."""

import numpy as np
import pyarrow as pa
import pytest
import twins
from twins import COLUMNS

import coordsim
from coordsim.reading.views import may_stay_views, take_lines

DECOMPOSED = "e\u0301"


def views(texts):
    """In several buffers, and a slice of a longer array."""
    parts = [["before the slice"], *(texts[at : at + 50] for at in range(0, len(texts), 50))]
    return pa.concat_arrays([pa.array(part, pa.string_view()) for part in parts])[1:]


def test_seeds_equal_xxhash_for_every_length():
    random = np.random.default_rng(0)
    texts = ["".join(random.choice(list("abc-0"), length)) for length in range(140)]
    texts += ["é" * length for length in range(7, 20)]
    table = pa.table({"day": [0] * len(texts), "a": views(texts), "b": views(texts[::-1])})
    assert may_stay_views(table["a"].chunk(0))
    found = coordsim.sample(table, row="day", key=["a", "b"], salt=3).to_pandas()
    expected = {key: twins.seed(key, 3) for key in zip(texts, texts[::-1], strict=True)}
    assert {(a, b): seed for a, b, seed in found[["a", "b", "_seed"]].to_numpy()} == expected


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize("options", [{}, {"aggregated": True}, {"keep": "group"}])
@pytest.mark.parametrize("gap", [None, "id", "v"])
def test_samples_equal_those_of_plain_text(options, gap):
    lines = twins.lines(0).astype({"id": object}).to_dict("list")
    lines["id"] = [f"{key}" * (1 + key % 9) + "." + str(key) for key in lines["id"]]
    if gap:
        lines[gap][7] = None
    options = {**COLUMNS, **options, "k": 20, "missing": "drop"}
    found = coordsim.sample(pa.table(lines | {"id": views(lines["id"])}), **options)
    assert found == coordsim.sample(pa.table(lines), **options)


@pytest.mark.parametrize("length", [0, 3, 9, 10, 13, 40])
@pytest.mark.parametrize("line", [0, 77, 119])
def test_a_decomposed_key_is_noticed_wherever_it_lies(length, line):
    for text in ("x" * length + DECOMPOSED, DECOMPOSED + "x" * length):
        texts = [f"key number {number:05}" for number in range(120)]
        texts[line] = text
        with pytest.warns(coordsim.CoordsimWarning, match=f"line {line + 1}: .*composed form"):
            coordsim.sample(pa.table({"day": [0] * 120, "id": views(texts)}), row="day", key="id")


def test_lines_are_taken_in_any_order():
    random = np.random.default_rng(0)
    texts = ["x" * (number % 30) + str(number) for number in range(200)]
    keys = pa.record_batch({"text": views(texts), "number": np.arange(200)})
    for count in (0, 1, 500):
        lines = random.integers(200, size=count)
        expected = pa.record_batch({"text": texts, "number": np.arange(200)}).take(lines)
        assert take_lines(keys, lines).equals(expected)
