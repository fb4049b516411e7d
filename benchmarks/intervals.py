"""The coverage study: do 95% intervals hold, and how wide are they? It prints Markdown tables."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any

import interval_tables
import numpy as np
import pandas as pd
from interval_tables import Table
from markdown_tables import print_table

import coordsim

TABLES = {
    "shipped": interval_tables.shipped,
    "generated": interval_tables.generated,
    "downloaded": interval_tables.downloaded,
    "held-out": interval_tables.held_out,
}
USUAL = {"query": ["range_sum", "growth", "jaccard"], "p": [0.5, 1, 2]}
OTHERS = ["decline", "min_sum", "max_sum", "total", "shared_keys", "containment", "cosine"]
# Each part's sampling, and what it asks. Every question is also put calibrated, and to a subset.
PARTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "core": ({"k": [64, 512]}, USUAL),
    "queries": ({"k": 128}, {"query": [*OTHERS, "bray_curtis", "jensen_shannon"]}),
    "counts of keys": (
        {"k": 128, "scheme": ["priority", "uniform"]},
        {"query": ["key_count", "binary_jaccard"]},
    ),
    "shares": ({"k": 128}, {**USUAL, "query": ["range_sum", "jaccard"], "normalize": True}),
    "estimators": (
        {"k": 128},
        {
            **USUAL,
            "query": ["range_sum", "jaccard"],
            "estimator": ["alpha:1.5", "truncated:1.5", "optimal", "ustar", "qoa"],
        },
    ),
    "schemes": (
        {"k": 128, "scheme": ["pps", "ppswor", "uniform"]},
        {**USUAL, "query": ["range_sum", "jaccard"]},
    ),
    "powers": (
        {"k": 128, "power": [0.5, 2]},
        {"query": ["range_sum", "jaccard", "cosine", "jensen_shannon"], "p": [1, 2]},
    ),
    "sums of rows": (
        {"k": 128},
        {"query": ["range_sum", "jaccard", "cosine", "shared_keys"], "p": [1, 2]},
    ),
    "shared rows": (
        {"k": 128},
        {"query": ["range_sum", "jaccard", "cosine", "jensen_shannon", "key_count"]},
    ),
    "signed": ({"k": 128}, {"query": ["range_sum", "growth", "total", "cosine"], "p": [1, 2]}),
}
SETTING = ["table", "part", "rows", "scheme", "k", "power", "query", "p", "estimator", "normalize"]


def cells(
    table: Table, part: str, trials: int, threads: int | None = None
) -> Iterator[pd.DataFrame]:
    """Summaries, with the root mean square standard error over the true error as `stated`."""
    if part == "signed" and len(table.pairs) < 2:
        return
    table = table.differences() if part == "signed" else table
    pairs = table.sums if part == "sums of rows" else table.pairs
    if part == "shared rows":  # the mean of both sums, against that of the second
        pairs = [[f"mean({a}+{b})", f"mean({b})"] for a, b in table.sums]
    data = {"path": table.lines, "row": "row", "key": "key", "value": "value", "keep": "group"}
    sampling, estimate = PARTS[part]
    for options in ({"calibrate": [False, True]}, {"where": table.subset}) if pairs else ():
        config = {
            "data": data | {"pairs": pairs, "negative": "keep"},
            "sampling": sampling,
            "estimate": estimate | options,
            "run": {"trials": trials},
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", coordsim.CoordsimWarning)
            results = coordsim.run(config, threads=threads)
        summary, tried = results.summary, results.trials
        stated = np.sqrt((tried["stderr"] ** 2).groupby(tried["cell"]).mean())
        error = (summary["rel_rmse"] * summary["truth"].abs()).where(summary["width"].notna())
        yield summary.assign(table=table.name, part=part, stated=stated / error)


def figures(found: pd.DataFrame) -> dict[str, str]:
    whole = found[found["where"] == ""]
    is_linear = whole["p"] == 1
    return {
        "Cells": f"{len(found):,}",
        "Least coverage": f"{found['coverage'].min():.1%}",
        "Under 93%": f"{(found['coverage'] < 0.93).mean():.1%}",
        "Median coverage": f"{found['coverage'].median():.1%}",
        "Width, p = 1": f"{whole['width'][is_linear].median():.2f}",
        "Width, other p": f"{whole['width'][~is_linear].median():.2f}".replace("nan", ""),
        "Width over 3": f"{(whole['width'] > 3).mean():.0%}",
    }


def calibration(found: pd.DataFrame) -> dict[str, str]:
    whole = found[(found["where"] == "") & (found["query"] != "total")]
    errors = whole.pivot_table("rel_rmse", SETTING, "calibrate")
    gains = (errors[True] / errors[False])[errors[False] > 1e-9]
    stated = whole["stated"][whole["calibrate"] & (whole["p"] == 1)].dropna()
    return {
        "Error over uncalibrated: median": f"{gains.median():.2f}",
        "Highest": f"{gains.max():.2f}",
        "Stated over true error: median": f"{stated.median():.2f}",
        "Least": f"{stated.min():.2f}",
        "Most": f"{stated.max():.2f}",
        "Within 20%": f"{(abs(stated - 1) <= 0.2).mean():.0%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--trials", type=int, default=1000, help="twice as many for core")
    parser.add_argument("--threads", type=int)
    parser.add_argument("-o", "--out", help="a Parquet file for every cell")
    arguments = parser.parse_args()
    found = pd.concat(
        summary.assign(tables=kind).drop(columns=["row_a", "row_b"])
        for kind in arguments.tables
        for table in TABLES[kind]()
        for part in arguments.parts
        for summary in cells(
            table, part, arguments.trials * (2 if part == "core" else 1), arguments.threads
        )
    ).reset_index(drop=True)
    if arguments.out:
        found.to_parquet(arguments.out)
    core = found[found["part"] == "core"]
    for title, measure in (("Coverage", figures), ("Calibration", calibration)):
        lines = [
            {"Part": f"core, {kind}"} | measure(own)
            for kind, own in core.groupby("tables", sort=False)
        ]
        lines += [
            {"Part": part} | measure(own)
            for part, own in found.drop(core.index).groupby("part", sort=False)
        ]
        lines += [
            {"Part": f"all, {kind}"} | measure(own)
            for kind, own in found.groupby("tables", sort=False)
        ]
        print_table(title, lines)
    worst = found.nsmallest(15, "coverage")[[*SETTING, "calibrate", "where", "coverage", "width"]]
    print_table("Least coverage", worst.round(3).to_dict("records"))


if __name__ == "__main__":
    main()
