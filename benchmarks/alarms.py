"""How often `check` flags a planted fault, and an untouched night. Prints Markdown tables.

Name "seen", "held_out" or "generated" to run only those series.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import alarm_series
import numpy as np
import pandas as pd
from markdown_tables import print_table

import coordsim
from coordsim.core.sieve import DROPPED, THRESHOLD
from coordsim.monitoring.judging import REACH
from coordsim.sampling.sketch import assemble

COLUMNS = {"row": "row", "key": "key", "value": "value", "keep": "group", "missing": "keep"}
FIRST_NIGHT = 84
NIGHTS = 100  # evenly spaced, on each of which every fault is planted in turn
FRESH = 10**9  # added to a key to rename it
Sampler = Callable[[pd.DataFrame], coordsim.Samples]


def faults(night: pd.DataFrame, random: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    shares = night.groupby("group")["value"].sum() / night["value"].sum()
    fitting = shares.index[shares.between(0.04, 0.2)]
    in_group = night["group"] == (random.choice(fitting) if len(fitting) else shares.idxmin())
    draws, key, value = random.random(len(night)), night["key"], night["value"]
    yield "Group lost", night[~in_group]
    yield "Group tripled", night.assign(value=value.mask(in_group, 3 * value))
    yield "Keys renamed", night.assign(key=key + FRESH * (draws < 0.2))
    is_light = value <= value.quantile(0.75)
    yield "Light keys renamed", night.assign(key=key + FRESH * (is_light & (draws < 0.5)))
    newcomer = night.iloc[[random.integers(len(night))]].assign(key=-1, value=value.sum() / 4)
    yield "New key", pd.concat([night, newcomer])
    yield "Keys lost", night[draws < 0.5]
    nulls = {name: night[name].convert_dtypes() for name in ("key", "group")}
    yield "Key null", night.assign(**{n: x.mask(draws < 0.2) for n, x in nulls.items()})
    yield "Group null", night.assign(group=nulls["group"].mask(draws >= 0))


def top(lines: pd.DataFrame, k: int) -> coordsim.Samples:
    """Each row's k largest keys, with its exact total and count, as a sample has them."""
    whole = coordsim.sample(lines, **COLUMNS, k=10**7)._sketch
    pool = whole.pool()
    rows, values = pool.entries.rows, pool.entries.values
    is_top = pd.Series(values).groupby(rows).rank(method="first", ascending=False).to_numpy() <= k
    pool.stats[:, DROPPED] = np.bincount(rows, values * ~is_top, len(pool.sizes))
    pool.stats[:, THRESHOLD] = 1e-200  # so that each key stands for itself alone
    pool = replace(pool, entries=pool.entries.take(np.flatnonzero(is_top)))
    return coordsim.Samples(assemble(pool, whole.layout, whole.ranking, whole.extents))


def untouched(samples: coordsim.Samples, first: int, last: int | None = None) -> pd.Series:
    return samples.checks()["status"][first:last] == "unusual"


def flagged(lines: pd.DataFrame, sampler: Sampler) -> dict[str, str]:
    samples, random = sampler(lines), np.random.default_rng(0)
    days, nights, hits = samples.rows, [night for _, night in lines.groupby("row")], []
    for at in np.linspace(FIRST_NIGHT, len(days) - 1, NIGHTS).astype(int):
        earlier = samples.select(days[max(at - REACH, 0) : at])
        hits.append(
            {
                name: coordsim.merge([earlier, sampler(faulty)]).check().status == "unusual"
                for name, faulty in faults(nights[at], random)
            }
        )
    rates = {name: f"{rate:.0%}" for name, rate in pd.DataFrame(hits).mean().items()}
    return {"Untouched": f"{untouched(samples, FIRST_NIGHT).mean():.1%}", **rates}


def planted(title: str, each_series: Iterator[alarm_series.Series]) -> None:
    table = []
    for name, lines, k in each_series:
        most = lines.groupby("row").size().max()
        samplers: dict[str, Sampler] = {
            f"sample of {k:,}": lambda part, k=k: coordsim.sample(part, **COLUMNS, k=k),
            f"top {k:,}": lambda part, k=k: top(part, k),
            "all": lambda part: coordsim.sample(part, **COLUMNS, k=10**7),
        }
        for kept, sampler in samplers.items():
            if most > k or kept == "all":
                table.append({"Series": name, "Keys": kept, **flagged(lines, sampler)})
    print_table(title, table)


def false_alarms() -> None:
    early, late = {}, {}
    for seed in range(1, 5):  # the method was worked out on seed 0
        for name, lines, k in alarm_series.generated(365, seed):
            is_flagged = untouched(coordsim.sample(lines, **COLUMNS, k=k, salt=seed), 21)
            early.setdefault(name, []).extend(is_flagged[: FIRST_NIGHT - 21])
            late.setdefault(name, []).extend(is_flagged[FIRST_NIGHT - 21 :])
    spans = {f"Nights 22 to {FIRST_NIGHT}": early, "Later nights": late}
    table = [
        {"Series": name}
        | {span: f"{sum(x[name])} of {len(x[name]):,}" for span, x in spans.items()}
        for name in early
    ]
    print_table("False alarms on generated series", table)


def main() -> None:
    warnings.simplefilter("ignore", coordsim.CoordsimWarning)
    for name in sys.argv[1:] or ["seen", "held_out", "generated"]:
        if name == "generated":
            false_alarms()
        else:
            planted(f"Nights flagged: {name.replace('_', ' ')}", getattr(alarm_series, name)())


if __name__ == "__main__":
    main()
