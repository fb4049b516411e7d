"""Times a night's work on a history of ten years, beside the same on one of 30 days."""

import datetime as dt
import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from markdown_tables import print_table
from speed import times_of

import coordsim

LAST = dt.date(2024, 12, 31)
OPTIONS = {"row": "time", "every": "day", "key": "url", "keep": "section"}


def lines(days: int, each: int) -> pd.DataFrame:
    generator = np.random.default_rng(days)
    pages = (generator.pareto(0.3, days * each) % 50_000).astype(int)
    back = np.repeat(np.arange(days)[::-1], each)
    names = pd.Categorical.from_codes(pages, [f"/page/{n}" for n in range(50_000)])
    times = np.datetime64(LAST, "s") - back * 86400 + generator.integers(0, 86400, len(back))
    return pd.DataFrame({"time": times, "url": names, "section": pages % 12})


def main() -> None:
    run = partial(subprocess.run, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)

    def command(line: str) -> None:
        assert run([sys.executable, "-m", "coordsim", *line.split()]).returncode < 2

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for days in (30, 3650):
            coordsim.History(str(days)).add(lines(days, 6000), **OPTIONS)
        lines(1, 100_000).to_csv("night.csv", index=False)
        two = ["2024-12-10", "2024-12-17"]
        jobs = {
            "`coordsim add`": lambda at: command(f"add {at} night.csv --existing replace"),
            "`coordsim distance`": lambda at: command(f"distance {at} {' '.join(two)}"),
            "`History.add`": lambda at: coordsim.History(at).add("night.csv", "replace"),
            "`History.load` of two rows, and their distance": lambda at: (
                coordsim.History(at).load(two).distance(*two)
            ),
            "`coordsim.load`, which reads every row": coordsim.load,
        }
        table = []
        for name, job in jobs.items():
            short, long = times_of(partial(job, "30"), partial(job, "3650"), rounds=7).min(axis=1)
            figures = {"30 days": f"{short:.3f} s", "3,650 days": f"{long:.3f} s"}
            table.append({"Job": name, **figures, "Ratio": f"{long / short:.2f}"})
        print_table("A history", table)
        peer = partial(run, [sys.executable, "-c", "import pandas"])
        check, imported = times_of(partial(command, "check 3650"), peer, rounds=7).min(axis=1)
        print(f"`coordsim check` on 3,650 days: {check / imported:.1f} times `import pandas`")


if __name__ == "__main__":
    main()
