"""On a real cluster of two worker processes, on loopback."""

import itertools
import json
import os
import signal

import dask.dataframe as dd
import nights
import numpy as np
import pandas as pd
import pytest
import twins
from distributed import Client, LocalCluster
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim import CoordsimError, CoordsimWarning
from coordsim.cli.main import main
from coordsim.storage.results_folder import Journal

FRAME = twins.lines(0, keys=2000, repeats=3)
OPTIONS = {**COLUMNS, "keep": "group", "k": 50}


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.parametrize("scheme", SCHEMES)
def test_keys_that_repeat_across_partitions(client, scheme):
    frame = FRAME.assign(id="key " + FRAME["id"].astype(str))
    expected = coordsim.sample(frame, **OPTIONS, scheme=scheme)
    parts = dd.from_pandas(frame, 10)
    assert coordsim.sample(parts, **OPTIONS, scheme=scheme, client=client) == expected
    assert coordsim.sample(parts, **OPTIONS, scheme=scheme) == expected


def test_aggregated_and_empty_partitions(client):
    frame = FRAME.drop_duplicates(["day", "id"]).sort_values("id", ignore_index=True)
    parts = dd.from_pandas(frame, 10)
    expected = coordsim.sample(frame[frame["id"] > 900], **OPTIONS)
    for aggregated in (False, True):
        options = {**OPTIONS, "aggregated": aggregated, "client": client}
        assert coordsim.sample(parts[parts["id"] > 900], **options) == expected
    with pytest.raises(CoordsimError, match="aggregated=True"):
        coordsim.sample(dd.from_pandas(FRAME, 4), **options)


def test_bad_partitions_are_refused(client):
    gaps = FRAME.assign(id=FRAME["id"].where(FRAME.index % 5000 != 4999))
    with pytest.raises(CoordsimError, match=r"found 3 lines .* partition 1"):
        coordsim.sample(dd.from_pandas(gaps, 4), **OPTIONS, client=client)
    with pytest.warns(CoordsimWarning, match="dropped 3 lines"):
        found = coordsim.sample(dd.from_pandas(gaps, 4), **OPTIONS, missing="drop", client=client)
    assert found == coordsim.sample(gaps.dropna(), **OPTIONS)
    with pytest.raises(CoordsimError, match=r"partition .*negative"):
        coordsim.sample(dd.from_pandas(FRAME.assign(v=-1), 2), **OPTIONS, client=client)
    mixed = dd.from_map(lambda kind: FRAME.astype({"id": kind}), [int, str], enforce_metadata=False)
    with pytest.raises(CoordsimError, match="integer and text in different partitions"):
        coordsim.sample(mixed, **OPTIONS, client=client)


def test_the_commands_take_a_scheduler(client, tmp_path, capsys):
    for part in range(3):
        FRAME[part::3].to_parquet(tmp_path / f"{part}.parquet")
    line = f"distance {tmp_path} 0 1 --row day --key id --value v -k 50 --format json"
    assert main([*line.split(), "--scheduler", client.scheduler.address]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["value"] == coordsim.sample(FRAME, **OPTIONS).distance(0, 1).value


def test_an_estimator_defined_on_the_spot_reaches_the_workers(client):
    def lone(values, thresholds, seeds, p):
        return np.nansum(values, axis=0)

    config = {
        "data": {"generate": {"keys": 100}},
        "sampling": {"k": 8},
        "estimate": {"estimator": lone},
        "run": {"trials": 10},
    }
    assert coordsim.run(config, client=client).trials.equals(coordsim.run(config).trials)


def test_cells_stop_and_faults_are_named_alike_on_dask(client):
    def fragile(values, thresholds, seeds, p):
        assert seeds.min() > 1e-4
        return 0 * seeds

    config = {
        "data": {"generate": {"keys": 300, "skew": [1, 2]}},
        "sampling": {"scheme": ["pps", "uniform"], "k": 8},
        "run": {"trials": 50_000, "precision": 0.08},
    }
    assert coordsim.run(config, client=client).trials.equals(coordsim.run(config).trials)
    messages = set()
    for where in (client, None):
        with pytest.raises(CoordsimError, match=r"cell 0 .* trial \d+, for key") as caught:
            coordsim.run(config | {"estimate": {"estimator": fragile}}, client=where)
        messages.add(str(caught.value).split(" raised")[0])
    assert len(messages) == 1


@pytest.mark.slow
def test_a_run_survives_a_killed_worker(client, tmp_path, monkeypatch):
    config = {
        "data": {"generate": {"keys": 5000}},
        "sampling": {"scheme": SCHEMES, "k": 100},
        "run": {"trials": 4000},
    }
    numbers = itertools.count()
    victim, append = next(iter(client.run(os.getpid).values())), Journal.append

    def append_and_kill(journal, blocks):
        append(journal, blocks)
        if next(numbers) == 3:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(Journal, "append", append_and_kill)
    found = coordsim.run(config, tmp_path, client=client)
    pd.testing.assert_frame_equal(found.trials, coordsim.run(config).trials, check_exact=True)
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


@pytest.mark.slow
def test_sampling_survives_a_killed_worker(client, tmp_path):
    mark = tmp_path / "killed"

    def read(part, frame=FRAME):
        if part == 5 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return frame[part::8]

    parts = dd.from_map(read, range(8), meta=FRAME[:0])
    assert coordsim.sample(parts, **OPTIONS, client=client) == coordsim.sample(FRAME, **OPTIONS)
    assert mark.exists()


@pytest.mark.filterwarnings("ignore:these lines were already added")
def test_a_history_knows_the_files_that_a_cluster_sampled(client, tmp_path):
    history, late = nights.begun(tmp_path / "h"), tmp_path / "late"
    late.mkdir()
    for seed in (1, 2):
        nights.night(3, seed).to_csv(late / f"{seed}.csv", index=False)
        history.add(late, "add", client=client)
    assert history.add(late, "add") == []
    assert history.add(dd.from_pandas(nights.night(3, 1), npartitions=2), "add") == []
    parts = [nights.sampled(nights.night(3, seed)) for seed in range(3)]
    assert history.load("2024-01-03") == coordsim.merge(parts, existing="add")


@pytest.mark.parametrize("options", [OPTIONS, OPTIONS | {"keep": ()}])
def test_without_keys(client, options):
    samples = coordsim.sample(dd.from_pandas(FRAME, 3), **options, store_keys=False, client=client)
    assert samples == coordsim.sample(FRAME, **options).without_keys()
