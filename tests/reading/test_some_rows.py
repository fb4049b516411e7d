"""A query on some rows answers and refuses as if all rows had been sampled."""

import re
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from coordsim import CoordsimError, CoordsimWarning
from coordsim.api import sample_with
from coordsim.cli.main import main
from coordsim.queries.sides import find_comparison
from coordsim.reading import some_rows
from coordsim.reading.adapters import parquet
from coordsim.reading.options import ReadOptions
from coordsim.sampling.drawing import lookup
from coordsim.sampling.options import SamplingOptions
from coordsim.simulation.population import load_population

COLUMNS = {"row": "year", "key": ["name", "code"], "value": "n"}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(parquet, "FRAGMENT_LINES", 300)
    monkeypatch.setattr(parquet, "FINE_LINES", 150)


def write(path, changes=(), **writing):
    random = np.random.default_rng(0)
    columns = {
        "year": np.repeat(range(2000, 2006), 100).tolist(),
        "name": [f"n{n}" for n in random.integers(30, size=600)],
        "code": random.integers(3, size=600).tolist(),
        "n": random.pareto(1, 600).tolist(),
    }
    for name, line, cell in changes:
        columns[name][line] = cell
    pq.write_table(pa.table(columns), path, row_group_size=75, **writing)
    return path


def choice(*rows):
    return lambda labels: find_comparison(labels, rows).rows


def sampled(path, rows, **options):
    return sample_with(path, ReadOptions(**COLUMNS | options), SamplingOptions(k=16), 2, None, rows)


def outcome(path, rows, **options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            samples = sampled(path, rows, **options)
        except CoordsimError as error:
            return str(error)
    answer = samples.distance(2004, 2005, calibrate=options.get("negative") != "keep")
    return answer, samples.info()["row"].tolist(), [str(note.message) for note in notes]


@pytest.mark.parametrize("statistics", [True, False])
@pytest.mark.parametrize("options", [{}, {"missing": "drop", "negative": "drop"}])
@pytest.mark.parametrize("line", [3, 398, 590])
@pytest.mark.parametrize(
    ("column", "cell"),
    [("n", 1.0), ("n", -1.0), ("n", np.nan), ("n", np.inf), ("name", None), ("year", None)],
)
def test_answers_refusals_and_notes_are_those_of_all_rows(
    tmp_path, column, cell, line, options, statistics
):
    path = write(tmp_path / "a.parquet", [(column, line, cell)], write_statistics=statistics)
    assert outcome(path, choice("2004", "2005"), **options) == outcome(path, None, **options)


@pytest.mark.parametrize("cell", [5, -1, None])
@pytest.mark.parametrize("held_bytes", [0, 10**6])
def test_whole_values_are_checked_by_their_statistics(tmp_path, monkeypatch, cell, held_bytes):
    monkeypatch.setattr(lookup, "HELD_BYTES", held_bytes)
    changes = [*(("n", line, line % 17) for line in range(600)), ("n", 160, cell)]
    path = write(tmp_path / "a.parquet", changes)
    found = outcome(path, choice(2004, 2005))
    assert found == outcome(path, None)
    assert ("line 161" in found) == (cell != 5)


def test_keys_of_other_rows_are_not_read(tmp_path, monkeypatch):
    read, starts = parquet.ParquetFragment.scan, set()

    def noting(part, names):
        starts.update([part.lines_before] * ("name" in names))
        return read(part, names)

    monkeypatch.setattr(parquet.ParquetFragment, "scan", noting)
    samples = sampled(write(tmp_path / "a.parquet"), choice("2004..2005"))
    assert starts == {300, 450}
    assert (samples.info()["keys"] > 0).tolist() == [False] * 4 + [True] * 2


@pytest.mark.parametrize("most_labels", [1, 4096])
@pytest.mark.parametrize("statistics", [True, False])
def test_a_population_has_every_label_and_only_the_wanted_keys(
    tmp_path, monkeypatch, most_labels, statistics
):
    monkeypatch.setattr(some_rows, "MOST_LABELS", most_labels)
    dropped = [("name", line, None) for line in range(100)]
    path = write(tmp_path / "a.parquet", dropped, write_statistics=statistics)
    with pytest.warns(CoordsimWarning, match="dropped 100 lines"):
        found = load_population(path, ReadOptions(**COLUMNS, missing="drop"), choice(2003), 1)
    sums = pq.read_table(path).to_pandas().query("year == 2003").groupby(["name", "code"])["n"]
    assert found.labels.to_pylist() == list(range(2001, 2006))
    assert sorted(found.values) == pytest.approx(sorted(sums.sum()))


def test_partitions_and_files_as_rows(tmp_path):
    for day in range(3):
        (tmp_path / f"day={day}").mkdir()
        write(tmp_path / f"day={day}" / f"{day}.parquet", [("n", 0, 10.0**day)])
    for options in {"row": "day"}, {"row": None}, {"row": None, "value": None}:
        some, whole = (sampled(tmp_path, rows, **options) for rows in (choice(0, 2), None))
        assert some.distance(0, 2) == whole.distance(0, 2)


def test_the_command_names_the_rows_that_there_are(tmp_path, capsys):
    flags = ["--row", "year", "--key", "name", "--value", "n"]
    assert main(["distance", str(write(tmp_path / "a.parquet")), "2004", "2015", *flags]) == 2
    error = capsys.readouterr().err
    assert "2015" in error
    assert "2005" in error


def test_null_counts_of_old_writers_are_not_trusted(tmp_path):
    path = write(tmp_path / "a.parquet", [("name", 3, None)])
    footer = pq.read_metadata(path)
    size, writer = footer.serialized_size + 8, footer.created_by.encode()
    content = path.read_bytes()
    # In Thrift, the null count is a field of type i64 that the column's greatest value follows.
    forged, changes = re.subn(rb"\x36\x02(?=\x28)", b"\x36\0", content[-size:])
    old = b"parquet-cpp-arrow version 5.0.0".ljust(len(writer))
    path.write_bytes(content[:-size] + forged.replace(writer, old))
    assert changes == 1 and pq.read_metadata(path).row_group(0).column(1).statistics.null_count == 0
    assert "line 4" in outcome(path, choice(2004, 2005))
