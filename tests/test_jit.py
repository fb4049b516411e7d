"""Kernels give the same bits interpreted and compiled, and small jobs never wait for numba."""

import itertools
import math
import os
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import twins
from twins import COLUMNS, SCHEMES

import coordsim
from coordsim.jit import forced, inlined, kernel, kernels
from coordsim.sampling.hashing import seeds_of


def both_ways(job):
    with forced("python"):
        interpreted = job()
    with forced("compiled"):
        return interpreted, job()


@kernel
def floats(a, b):
    a /= 1
    ordinary = a / b, a**b, a**2, a**3, min(a, b), max(a, b), math.pow(a, b)
    return ordinary, (math.log(a), math.log1p(a), math.exp(a), math.expm1(a), math.sqrt(a))


def test_edge_cases_of_floats():
    edges = [0.0, -0.0, -1.0, -2.5, 0.3, 1e308, 5e-324, math.inf, -math.inf, math.nan]
    found = both_ways(lambda: [floats(a, b) for a, b in itertools.product(edges, edges)])
    assert repr(found[0]) == repr(found[1])


class Pair(NamedTuple):
    small: np.ndarray
    divisor: int


@inlined
def mix(word):
    return np.uint64(word) * np.uint64(0x9E3779B97F4A7C15)


@kernel
def integers(pair, numbers):
    total, large = 0, 0
    for at, byte in enumerate(pair.small):
        total += byte + pair.small[at] * 3
        large += (byte > 100) + (byte > 200)
    first, second = pair.small[-2:]
    ratios = total // pair.divisor, total % pair.divisor, total / pair.divisor
    return total, large, first * second, ratios, mix(-total), ~(total > 0), numbers.sum()


def test_small_integers_widen_and_unsigned_words_wrap():
    small, numbers = np.arange(256, dtype=np.uint8), np.random.default_rng(0).random(999)
    found = both_ways(lambda: [integers(Pair(small, by), numbers) for by in (7, 0)])
    assert repr(found[0]) == repr(found[1])
    assert found[0][0][:3] == (4 * 255 * 128, 155 + 55, 254 * 255)


@kernel
def count_up(counts, rounds):
    done = 0
    while done < rounds:
        counts[done % len(counts)] += 1
        done += 1


def test_a_call_that_outgrows_the_interpreter_is_undone_and_compiled(monkeypatch):
    monkeypatch.setattr(kernels, "_shared_steps", 5000)
    monkeypatch.setattr(count_up, "_own_steps", 5000)
    counts = np.zeros(4)
    with forced("auto"):
        count_up(counts, 4)
        assert count_up._dispatcher is None
        count_up(counts, 4_000_000)
    assert counts.tolist() == [1_000_001] * 4 and count_up._dispatcher.signatures


def test_kernels_pickle_by_name():
    assert pickle.loads(pickle.dumps(seeds_of)) is seeds_of


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sampling_is_the_same_both_ways(scheme):
    frame = twins.lines(0, keys=1400, rows=2, repeats=2).sort_values("day")
    frame["text"] = frame["id"].map(lambda key: str(key) * (key % 19))
    power = 1 if scheme == "uniform" else 0.7
    options = {"row": "day", "key": ["id", "text"], "value": "v", "keep": "group", "power": power}

    def job():
        samples = coordsim.sample(frame, **options, scheme=scheme, k=30, salt=-5, threads=1)
        return samples, samples.info(), samples.downsample(3).info(), samples.to_pandas()

    interpreted, compiled = both_ways(job)
    assert interpreted[0] == compiled[0]
    assert all(a.equals(b) for a, b in zip(interpreted[1:], compiled[1:], strict=True))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_queries_are_the_same_both_ways(scheme):
    samples = coordsim.sample(twins.lines(1), **COLUMNS, keep="group", scheme=scheme, k=12)
    two_row = ["ustar"] if scheme == "priority" else []

    def job():
        found = [samples.jaccard(0, 1, by="group"), samples.pairwise(), samples.growth(0, 1)]
        for p, calibrate in itertools.product((0.5, 1, 2), (False, True)):
            found.append(samples.range_sum([0, 1, 2], p=p, calibrate=calibrate))
            for estimator in ("lstar", "alpha:1.5", *two_row):
                found.append(samples.distance(0, 2, p=p, estimator=estimator, calibrate=calibrate))
        return [np.asarray(answer, float).tolist() for answer in found]

    interpreted, compiled = both_ways(job)
    assert interpreted == compiled


@pytest.mark.parametrize("seeds", ["hash", "ideal"])
def test_trials_are_the_same_both_ways(seeds):
    config = {
        "data": {"generate": {"keys": 400}},
        "sampling": {"scheme": "ppswor", "k": 8},
        "run": {"trials": 5, "seeds": seeds},
    }
    pd.testing.assert_frame_equal(*both_ways(lambda: coordsim.run(config).trials), check_exact=True)


def python(script, *arguments, **environment):
    command = [sys.executable, "-c", script, *arguments]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_small_jobs_do_not_import_numba(tmp_path):
    twins.lines(0).to_csv(tmp_path / "small.csv", index=False)
    names = twins.BABYNAMES.copy()
    coordsim.sample(names.pop("path"), **names).save(tmp_path / "names.parquet")
    script = (
        "import sys; from coordsim.cli.main import main\n"
        "assert not main(['distance', sys.argv[1], '2016', '2017'])\n"
        "assert not main(['distance', sys.argv[2], *'0 1 --row day --key id --value v'.split()])\n"
        "assert 'numba' not in sys.modules"
    )
    python(script, tmp_path / "names.parquet", tmp_path / "small.csv", COORDSIM_KERNELS="auto")


def test_processes_take_turns_at_the_cache(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    from coordsim.jit.compiler import _locked

    other = os.open(tmp_path, os.O_RDONLY)
    with _locked(str(tmp_path)), pytest.raises(BlockingIOError):
        fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
    os.close(other)


def test_a_cache_that_is_damaged_or_cannot_be_written_does_no_harm(tmp_path):
    script = "from coordsim.sampling.schemes import weight; print(weight(0, 2.5))"
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048)); "
    environment = {"NUMBA_CACHE_DIR": str(tmp_path), "COORDSIM_KERNELS": "compiled"}
    assert python(limit + script, **environment, PYTHONDONTWRITEBYTECODE="1") == "2.5\n"
    assert not list(tmp_path.rglob("*.nb?"))
    python(script, **environment)
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        assert python(script, **environment) == "2.5\n"
        assert file.stat().st_size > 0
