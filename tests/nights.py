"""Nights of lines, and histories of them."""

from pathlib import Path

import numpy as np
import pandas as pd

import coordsim

STORED = Path(__file__).parent / "stored" / "history-1-files"
OPTIONS = {"row": "t", "every": "day", "key": "id", "value": "v", "keep": "group", "k": 16}


def night(day, seed=0, count=300):
    generator = np.random.default_rng([day, seed])
    ids = generator.integers(0, 100, count)
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=day - 1)
    times = start + pd.to_timedelta(generator.integers(0, 86400, count), "s")
    return pd.DataFrame({"t": times, "id": [f"k{n}" for n in ids], "group": ids % 3, "v": ids + 1})


def sampled(*nights):
    return coordsim.sample(pd.concat(nights), **OPTIONS)


def begun(folder, count=3):
    history = coordsim.History(folder)
    history.add(pd.concat(map(night, range(1, count + 1))), **OPTIONS)
    return history


def parquet_files(folder):
    return sorted(path.name for path in folder.glob("*.parquet"))


def totals(history):
    return history.load().info()["total"].tolist()
