"""Verdicts on an experiment, in plain words. Each allows for the number of cells it covers."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri, stdtrit

from coordsim.simulation.analysis.comparisons import contests
from coordsim.simulation.grid import DEFAULTS, METHOD, QUESTION, is_default
from coordsim.simulation.naming import cell_name, method_name, query_of
from coordsim.wording import counted

FALSE_ALARMS = 0.001  # the chance that a verdict over all cells fails a correct estimator
LEAST_RESERVOIR = 16  # keys kept, and keys left out: with fewer, a reservoir's theory is too rough
TOO_SMALL = f"a sample of fixed size keeps, or leaves out, under {LEAST_RESERVOIR} keys"
USELESS_WIDTH = 3  # times what the error calls for, if that is also over half the true value
MOST_NAMED = 3
NOT_JUDGED = "not judged"
RATIO = (
    "A key's ratio is the mean square of its estimates, over the least that an unbiased, "
    "nonnegative estimator could have on that key."
)


class Finding(NamedTuple):
    question: str  # programs match it, so its words stay as released
    verdict: str  # "yes", "no", "not judged", or "" where the answer is not one of those
    detail: str
    cells: list[int]  # those at fault, the worst first


def find(summary: pd.DataFrame, comparisons: pd.DataFrame) -> list[Finding]:
    bias = _bias(summary)
    coverage = _coverage(summary)
    faults = {"its intervals fail": coverage.cells, "it is biased": bias.cells}
    findings = [
        bias,
        _variance(summary),
        _bound(summary),
        coverage,
        _best(summary, comparisons, faults),
    ]
    if summary["width"].notna().any():
        findings.append(_width(summary, coverage.cells))
    if summary["least_key_estimate"].notna().any():
        findings.append(_sign(summary))
    return findings


def _critical(cells: pd.DataFrame) -> pd.Series:
    """Standard errors that no cell should pass, by Bonferroni's correction."""
    return -stdtrit(cells["trials"] - 1, FALSE_ALARMS / (2 * max(len(cells), 1)))


def _count(cells: pd.DataFrame | pd.Series) -> str:
    return counted(len(cells), "cell")


def _part_of(summary: pd.DataFrame, cells: pd.DataFrame | pd.Series) -> str:
    if len(cells) < len(summary):
        return f"{len(cells):,} of {_count(summary)}"
    return {1: "the one cell", 2: "both cells"}.get(len(cells), f"all {_count(cells)}")


def _worst_first(figures: pd.Series, badness: pd.Series, words: str) -> pd.Series:
    order = badness[figures.index].sort_values(ascending=False, kind="stable").index
    return figures[order].map(words.format)


def _named(cells: pd.DataFrame, faults: pd.Series) -> str:
    shown = [
        f"{words} ({cell_name(cells.loc[at])})" for at, words in faults.head(MOST_NAMED).items()
    ]
    if len(faults) > MOST_NAMED:
        shown.append("and more")
    return "; ".join(shown)


def _judge(question: str, cells: pd.DataFrame, faults: pd.Series, good: str) -> Finding:
    """`faults` has words for each cell that fails, the worst first."""
    if not len(faults):
        return Finding(question, "yes", good, [])
    failed = cells.loc[faults.index]
    methods = ", ".join(dict.fromkeys(method_name(line) for _, line in failed.iterrows()))
    count = f"{len(faults):,} of {_count(cells)}"
    detail = f"It fails for {methods}, in {count}. The worst: {_named(cells, faults)}."
    return Finding(question, "no", detail, failed["cell"].tolist())


def _bias(summary: pd.DataFrame) -> Finding:
    question = "Is each estimator unbiased?"
    is_sum = [query_of(name).is_unbiased(p) for name, p in summary[["query", "p"]].to_numpy()]
    options = [name for name in (*METHOD, *QUESTION) if name in DEFAULTS and name != "normalize"]
    are_plain = [[is_default(name, value) for value in summary[name]] for name in options]
    exempt = ~np.all([is_sum, *are_plain], axis=0)
    cells = summary[~exempt]
    others = summary[exempt]
    note = ""
    if len(others):
        shares = (others["bias"] / others["truth"].where(others["truth"] != 0)).abs().fillna(0)
        note = (
            " An estimate that is calibrated, or is a quotient or a root of sums, is not meant to "
            f"be unbiased. In {_count(others)} of that kind, the mean is within "
            f"{shares.max():.2%} of the true value."
        )
    if not len(cells):
        return Finding(question, "", note.strip(), [])
    # Skewed estimates can miss their rare large values, and then understate their own variance.
    exact = cells["exact_variance"].where(np.isfinite(cells["exact_variance"]))
    stderr = np.fmax(cells["bias_se"], np.sqrt(exact / cells["trials"]))
    # Trials that all agree may just have missed a rare key. Their intervals allow for that.
    is_blind = (stderr <= 1e-12 * cells["truth"].abs()) & (cells["coverage"] > 0.5)
    scores = (cells["bias"] / stderr).where((cells["bias"] != 0) & ~is_blind, 0.0)
    limit = _critical(cells)
    words = "the mean misses the true value by {:+.1f} standard errors"
    faults = _worst_first(scores[scores.abs() > limit], scores.abs(), words)
    # Integration finds a bias that is too small for the trials to show.
    integrated = (cells["exact_bias"] / cells["truth"]).drop(faults.index)
    integrated = integrated[
        integrated.abs() > np.where(cells["theory_exact"].drop(faults.index), 1e-4, 1e-3)
    ]
    words = "by theory, the mean misses the true value by {:+.2%}"
    faults = pd.concat([faults, _worst_first(integrated, integrated.abs(), words)])
    good = (
        f"In {_part_of(summary, cells)}, the mean of the estimates is within "
        f"{scores.abs().max():.1f} standard errors of the true value. Up to {limit.min():.1f} "
        "could be chance."
    )
    finding = _judge(question, cells, faults, good)
    return finding._replace(detail=finding.detail + note)


def _with_theory(summary: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """The cells whose theory can be trusted, and how far off it may be in each."""
    k = np.minimum(summary["k"].astype(float), summary["left_out"])
    trusted = summary["theory_exact"] | (k >= LEAST_RESERVOIR)
    cells = summary[trusted & np.isfinite(summary["exact_variance"])]
    return cells, (0.02 + 4 / k[cells.index]).where(~cells["theory_exact"], 1e-4)


def _variance(summary: pd.DataFrame) -> Finding:
    question = "Does the variance match theory?"
    listed = summary[summary["exact_variance"].notna()]
    if not len(listed):
        return Finding(question, "", "Theory gives no variance for any of these cells.", [])
    tiny = (1e-10 * listed["truth"]) ** 2
    ratios = ((listed["variance"] + tiny) / (listed["exact_variance"] + tiny)).fillna(1.0)
    with np.errstate(divide="ignore"):
        distances = np.abs(np.log(ratios))
    cells, slack = _with_theory(listed)
    exact = cells["exact_variance"]
    measured = cells["variance"]
    # On a log scale a variance's error is near normal. Trials understate that error when they miss
    # rare values, and a faulty estimator's wild ones overstate it, so the theory sets its range.
    expected = (cells["expected_variance_se"] / exact).fillna(0)
    noise = (cells["variance_se"] / measured).fillna(0).clip(expected, 2 * expected)
    is_off = distances[cells.index].where(measured > 0, 0.0) > slack + _critical(cells) * noise
    words = "{:.2f} times the variance by theory"
    if is_off.any():
        return _judge(
            question, cells, _worst_first(ratios[is_off[is_off].index], distances, words), ""
        )

    is_infinite = np.isinf(listed["exact_variance"])
    is_far = distances > math.log(2)
    is_rough = ~listed.index.isin(cells.index) & ~is_infinite
    reasons = []
    for is_unclear, why in (
        (
            is_far & ~is_rough & ~is_infinite,
            "the variance comes from rare large estimates, and the trials are too few",
        ),
        (
            is_rough & (is_far | (not len(cells))),
            f"the theory is too rough, since {TOO_SMALL}",
        ),
    ):
        if is_unclear.any():
            named = _named(listed, _worst_first(ratios[is_unclear], distances, words))
            reasons.append(f"In {_count(ratios[is_unclear])} {why}: {named}.")
    if is_infinite.any():
        first = cell_name(listed[is_infinite].iloc[0])
        reasons.append(
            f"In {_count(listed[is_infinite])} the variance is infinite ({first}). "
            "Sample with a lower power."
        )
    near = ratios[cells.index][~is_far[cells.index]]
    if len(near):
        reasons.append(
            f"In {_part_of(summary, near)}, the measured variance is {near.min():.2f} to "
            f"{near.max():.2f} times the variance by theory. A gap of that size could be chance."
        )
    if len(near) and not cells["theory_exact"].all():
        reasons.append("Samples of fixed size get some leeway, as their theory is approximate.")
    is_judged = len(near) and not (is_far | is_infinite).any()
    return Finding(question, "yes" if is_judged else NOT_JUDGED, " ".join(reasons), [])


def _bound(summary: pd.DataFrame) -> Finding:
    question = "Is each estimator inside its bound?"
    bounded = summary[summary["ratio_bound"].notna()]
    cells, slack = _with_theory(bounded)
    if not len(bounded):
        return Finding(question, "", "No bound is proved for these estimators and questions.", [])
    if not len(cells):
        why = f"In each cell with a bound, the variance is infinite, or {TOO_SMALL}."
        return Finding(question, NOT_JUDGED, why, [])
    measured = cells["ratio"] - _critical(cells) * cells["ratio_se"]
    worst = np.fmax(cells["worst_key_ratio"], measured / (1 + slack))
    excess = worst / cells["ratio_bound"]
    faults = _worst_first(worst[excess > 1 + 1e-4], excess, "a ratio of {:.2f}")
    by_estimator = cells.groupby("estimator", sort=False)[["worst_key_ratio", "ratio_bound"]].max()
    parts = [
        f"{ratio:.2f} for {name} (its bound is {bound:.3g})"
        for name, ratio, bound in by_estimator.itertuples()
    ]
    finding = _judge(question, cells, faults, f"The highest is {', '.join(parts)}.")
    detail = f"{RATIO} {finding.detail}"
    if cells["estimator"].str.startswith("qoa").any():
        detail += " The proof of qoa's bound is coordsim's own, and is not peer reviewed."
    return finding._replace(detail=detail)


def _coverage(summary: pd.DataFrame) -> Finding:
    level = summary["confidence"].iloc[0]
    coverage = summary["coverage"]
    question = f"Do {100 * level:g}% intervals hold?"
    promised = max(level - 0.4 * (1 - level), 0)  # they are approximate: 93% will do for 95%
    hits = (coverage * summary["trials"]).round()
    is_short = bdtr(hits, summary["trials"], promised) < FALSE_ALARMS / len(summary)
    good = f"They held the true value in {coverage.min():.1%} to {coverage.max():.1%} of trials."
    words = "{:.1%} held the true value"
    finding = _judge(question, summary, _worst_first(coverage[is_short], -coverage, words), good)
    doubtful = coverage[coverage < promised - 0.4 * (1 - level)]
    if finding.verdict == "no" or not len(doubtful):
        return finding
    named = _named(summary, _worst_first(doubtful, -coverage, words))
    detail = f"In {_count(doubtful)} they often miss, but the trials are too few to tell: {named}."
    return Finding(question, NOT_JUDGED, detail, [])


def _width(summary: pd.DataFrame, uncovered: list[int]) -> Finding:
    cells = summary[summary["width"].notna()]
    width = cells["width"]
    is_useless = (width > USELESS_WIDTH) & (width * 3.92 * cells["rel_rmse"] > 0.5)
    faults = _worst_first(width[is_useless], width, "{:,.1f} times as wide as its error calls for")
    good = (
        f"They are {width.min():,.2f} to {width.max():,.2f} times as wide as the measured error "
        "calls for."
    )
    finding = _judge("Are the intervals narrow enough to use?", cells, faults, good)
    # A few trials cannot fail the test of coverage, even if every one of them misses.
    missing = cells[cells["cell"].isin(uncovered) | (cells["coverage"] < cells["confidence"] / 2)]
    if finding.verdict == "no" or not len(missing):
        return finding
    why = f"In {_part_of(summary, missing)} they miss the true value too often to be of use."
    return Finding(finding.question, NOT_JUDGED, why, [])


def _sign(summary: pd.DataFrame) -> Finding:
    cells = summary[summary["least_key_estimate"].notna()]
    least = cells["least_key_estimate"]
    faults = _worst_first(least[least < 0], -least, "it gave {:.3g} for a key")
    good = "Tried on every key at several seeds, your functions gave no negative estimate."
    finding = _judge("Is each estimator nonnegative?", cells, faults, good)
    note = (
        " Only experiments accept a negative estimate. The optimum is that of nonnegative "
        "estimators, and the intervals assume one."
    )
    return finding._replace(detail=finding.detail + note) if len(faults) else finding


def _best(
    summary: pd.DataFrame, comparisons: pd.DataFrame, faults: dict[str, list[int]]
) -> Finding:
    question = "Which estimator is best here?"
    settings = contests(summary)
    if not settings:
        return Finding(question, "", "Only one estimator was tried.", [])
    limit = -ndtri(FALSE_ALARMS / (2 * len(comparisons)))
    scores = {(a, b): z for a, b, z in comparisons[["cell", "other_cell", "z"]].to_numpy()}
    scores |= {(b, a): -z for (a, b), z in scores.items()}
    wins: Counter[str] = Counter()
    for cells in settings:
        for _, line in cells.iterrows():
            rivals = cells["cell"][cells["cell"] != line["cell"]]
            if max((scores[line["cell"], rival] for rival in rivals), default=math.inf) < -limit:
                wins[method_name(line)] += 1
    parts = []
    of_all = "the one setting" if len(settings) == 1 else f"{{:,}} of {len(settings):,} settings"
    for name, count in wins.most_common():
        caveats = []
        for fault, failed in faults.items():
            its_cells = [cell for cell in failed if method_name(summary.loc[cell]) == name]
            caveats += [f"{fault} in {_count(summary.loc[its_cells])}"] if its_cells else []
        but = f", but {' and '.join(caveats)}" if caveats else ""
        parts.append(f"{name} had the least error in {of_all.format(count)}{but}.")
    if ties := len(settings) - wins.total():
        parts.append(f"None was clearly best in {of_all.format(ties)}.")
    parts.append("In a setting, the estimators answer the same question from the same samples.")
    return Finding(question, "", " ".join(parts), [])
