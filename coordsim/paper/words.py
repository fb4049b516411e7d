"""What the paper experiment's summary means, for a reader who has not read the paper."""

import pandas as pd

TERMS = {
    "Problem": "To estimate a number f, without bias and never below 0, from a sample of one "
    "key's data v. A random seed from 0 to 1 draws the sample, and a lower seed shows more. "
    "Unless said otherwise, v is from 0 to 1, and is shown once the seed is at most v.",
    "Ratio": "The mean square of an estimator's estimates, over the least that an estimator made "
    "for that v could have. It is taken at the worst v, and 1 would be perfect.",
    "Optimal ratio": "The least ratio that any estimator has on a problem.",
    "Universal ratio": "The least ratio that can be reached on every problem.",
    "L* and alpha-L*": "The paper's estimators. L* takes the part of f that the sample proves, "
    "less what higher seeds have paid, and divides it by the seed. alpha-L* pays alpha times as "
    "fast.",
}
# A heading, a pattern, and a note. A line of the summary goes to the last pattern that it matches.
_PARTS = (
    (
        "The paper's examples and bounds, computed afresh",
        "",
        "A formula such as (1 - v)^2 is a problem's f. In 'three points', v is 0, 0.5 or 1, f is "
        "2, 1 or 0, and y is the best estimate while v may still be 0 or 0.5.",
    ),
    (
        "The paper's hardest problems",
        "highest|paper's families",
        "The universal ratio is at least the optimal ratio of any problem. The paper reports 1.44 "
        "without naming the problem, so its two families of problems are searched over p.",
    ),
    (
        "New lower bounds on the universal ratio, not peer reviewed",
        "at least: (?!the paper)",
        "These problems are harder. A chain lists the values that v can take, and a geometric one "
        "crowds them towards 0. A comb is a chain with branches. 'Climbed' means reshaped step by "
        "step to raise the ratio. The stored proof is a large comb, checked in exact arithmetic.",
    ),
    (
        "New upper bounds on the universal ratio, not peer reviewed",
        "at most:",
        "The universal ratio is at most the ratio of any estimator that serves every problem. The "
        "sharp bound is for qOA, a slight variant of alpha-L*, at alpha = 2. The rule with memory "
        "also tracks how much of what it owes is old. coordsim's docs/theory.md has both proofs.",
    ),
)


def parts(summary: pd.DataFrame) -> list[tuple[str, str, pd.DataFrame]]:
    """The summary's lines in groups, each with a heading and a note."""
    heading_of = pd.Series("", summary.index)
    for heading, pattern, _ in _PARTS:
        heading_of[summary["figure"].str.contains(pattern)] = heading
    return [(heading, note, summary[heading_of == heading]) for heading, _, note in _PARTS]
