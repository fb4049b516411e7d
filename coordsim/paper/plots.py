"""The figures of the paper experiment, drawn from its tables."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from coordsim.paper import searches

_BLUE, _ORANGE, _GREEN, _PINK, _GREY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#555555"
_ESTIMATORS = {
    "v_optimal": ("v-optimal", _GREY, "--"),
    "lstar": ("L*", _BLUE, "-"),
    "alpha": ("1.5-L*", _ORANGE, "-"),
    "truncated": ("truncated 1.5-L*", _PINK, "-."),
    "optimal": ("optimally competitive", _GREEN, "-"),
}


def figures(tables: Mapping[str, pd.DataFrame]) -> dict[str, Figure]:
    """The figures by caption."""
    return {
        "Lower bound, hull and estimators for f = (1 - v)^p": _curves(tables["curves"]),
        "The ratio of alpha-L* against alpha": _alphas(tables["alphas"]),
        "The optimal ratio in each family of problems": _families(tables["families"]),
    }


def _curves(curves: pd.DataFrame) -> Figure:
    cases = curves.groupby(["p", "v"])
    figure = Figure(figsize=(11, 6), layout="constrained")
    axes = figure.subplots(2, len(cases), sharex=True, sharey="row", squeeze=False)
    for ((p, v), case), top, bottom in zip(cases, *axes, strict=True):
        top.set_title(f"p = {p:g}, v = {v:.2g}")
        top.plot(case["seed"], case["lower_bound"], color="black", label="lower bound")
        top.plot(case["seed"], case["hull"], ":", color=_PINK, linewidth=2.5, label="lower hull")
        for column, (label, color, style) in _ESTIMATORS.items():
            bottom.plot(case["seed"], case[column], style, color=color, label=label)
        bottom.set(xlabel="seed", xlim=(0, 1), ylim=(0, 4))
    axes[0, 0].set_ylabel("f")
    axes[1, 0].set_ylabel("estimate")
    for last in axes[:, -1]:
        last.legend(frameon=False, fontsize="small")
    return figure


def _alphas(alphas: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for column, style, color, label in (
        ("bound", "-", "black", "the paper's bound"),
        ("sharp_bound", "-", _GREEN, "sharp bound (lower bound 0 at seed 1)"),
        ("convex_bound", "--", _GREY, "bound for convex lower bounds"),
        ("power", "o", _BLUE, "worst found: 1 - v^p"),
        ("step", "s", _ORANGE, "worst found: a step on a power"),
        ("random", "x", _PINK, "worst found: random chains"),
    ):
        axes.plot(alphas["alpha"], alphas[column], style, color=color, label=label, markersize=5)
    axes.set(xlabel="alpha", ylabel="second moment / optimum", ylim=(1, None))
    axes.legend(frameon=False, fontsize="small")
    return figure


def _families(families: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    for family, color in (
        (searches.ONE_LESS_POWER, _BLUE),
        (searches.POWER_OF_ONE_LESS, _ORANGE),
        (searches.GEOMETRIC, _PINK),
    ):
        lines = families[families["family"] == family]
        axes.plot(lines["p"], lines["lower_bound"], ".-", color=color, label=family)
    stored = families.loc[families["family"] == searches.STORED, "lower_bound"].max()
    axes.axhline(stored, color=_GREEN, label=f"stored proof: {stored:.4f}")
    axes.axhline(1.44, color=_GREY, linestyle="--", label="published: 1.44")
    axes.set(xscale="log", xlabel="p", ylabel="proved lower bound on the optimal ratio")
    axes.legend(frameon=False, fontsize="small", loc="lower left")
    return figure
