"""What is proved about the ratio of alpha-L*."""

import math


def ratio_bound(alpha: float) -> float:
    """Theorem 3.1's bound on the ratio of alpha-L*. It is proved for 1 <= alpha <= 2, else NaN.

    >>> ratio_bound(1), ratio_bound(1.5)
    (4.0, 3.375)
    """
    return alpha * convex_ratio_bound(alpha) if 1 <= alpha <= 2 else math.nan


def convex_ratio_bound(alpha: float) -> float:
    """The supremum of the ratio of alpha-L* over convex lower bounds: Theorem 3.2."""
    return 4 * alpha**2 / (2 * alpha - 1) ** 2


def sharp_ratio_bound(alpha: float) -> float:
    """The worst ratio of qOA, which is alpha-L* if the lower bound is 0 at seed 1 (theory.md)."""
    return convex_ratio_bound(alpha) if alpha <= 1.5 else alpha**2 / (2 * alpha - 2)
