"""The sketches that coordsim is compared with, and their estimators."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

Floats = NDArray[np.float64]
Totals = tuple[float, float]


def within_totals(l1: Floats, totals: Totals) -> Floats:
    """Nonnegative rows with these totals can be no nearer and no farther apart."""
    return np.clip(l1, abs(totals[0] - totals[1]), sum(totals))


def l1_from_jaccard(jaccard: Floats, totals: Totals) -> Floats:
    """L1 is sum(max) - sum(min), and the totals add up to sum(max) + sum(min)."""
    return within_totals(sum(totals) * (1 - jaccard) / (1 + jaccard), totals)


def ideal_minhash_error(l1: float, totals: Totals, hashes: int, bits: int = 64) -> float:
    """Relative RMSE of L1 from independent weighted MinHashes, each cut to `bits` bits."""
    jaccard = (sum(totals) - l1) / (sum(totals) + l1)
    accident = 2.0**-bits
    matches = np.arange(hashes + 1)
    chances = stats.binom.pmf(matches, hashes, jaccard + (1 - jaccard) * accident)
    estimates = l1_from_jaccard((matches / hashes - accident) / (1 - accident), totals)
    return float(np.sqrt(chances @ (estimates / l1 - 1) ** 2))


def cauchy_projection(keys: int, size: int, random: np.random.Generator) -> NDArray[np.float32]:
    """A Cauchy sketch is `rows @ projection`."""
    # Faster than numpy's standard_cauchy, and a peer should be timed at its best.
    return np.tan(np.pi * (random.random((keys, size), np.float32) - 0.5))


def cauchy_l1(differences: Floats) -> Floats:
    """The Cauchy scale along the last axis, by maximum likelihood less its first-order bias.

    Its relative variance is about 2 / size, where the median's is 2.47 / size.
    """
    squares = np.square(differences, dtype=np.float64)
    scale = np.median(np.abs(differences), axis=-1)
    for _ in range(6):  # Newton's method in log(scale), from a close start
        shares = squares / (squares + scale[..., None] ** 2)
        scale = scale * np.exp((shares.mean(-1) - 0.5) / (2 * (shares * (1 - shares)).mean(-1)))
    return scale * (1 - 1 / differences.shape[-1])


def count_projection(keys: int, size: int, random: np.random.Generator) -> sparse.csr_matrix:
    """A CountSketch is `rows @ projection`. It has depth 1: a median of several raises the RMSE."""
    signs = 2.0 * random.integers(2, size=keys) - 1
    buckets = random.integers(size, size=keys)
    return sparse.csr_matrix((signs, buckets, np.arange(keys + 1)), (keys, size))


def count_l2(differences: Floats) -> Floats:
    return np.linalg.norm(differences, axis=-1)


def independent_sum(rows: Floats, terms: Floats, size: int, random: np.random.Generator) -> float:
    """A sum over keys that are in both rows, from two priority samples with unrelated seeds."""
    priorities = rows / (1 - random.random(rows.shape))
    thresholds = np.partition(priorities, -size - 1, axis=1)[:, -size - 1, None]
    both = (priorities > thresholds).all(axis=0)
    return float((terms[both] / np.minimum(1, rows[:, both] / thresholds).prod(axis=0)).sum())


def top_k_distances(rows: Floats, size: int, p: int) -> dict[str, float]:
    """Twelve estimates of the L_p distance from each row's largest values and its exact L_p norm.

    A key that only one row kept is filled in for the other, at a share of that row's least kept
    value. The tail, which is the keys that neither kept, is then guessed in one of four ways.
    """
    order = np.argsort(-rows, axis=1, kind="stable")[:, :size]
    kept = np.zeros(rows.shape, bool)
    np.put_along_axis(kept, order, True, axis=1)
    least = np.take_along_axis(rows, order[:, -1:], axis=1)
    estimates = {}
    for fill in (0, 0.5, 1):
        head = np.where(kept, rows, fill * least)[:, (kept & (rows > 0)).any(axis=0)]
        terms, masses = np.abs(head[0] - head[1]) ** p, (head**p).sum(axis=0)
        tail_masses = ((rows**p).sum(axis=1) - (head**p).sum(axis=1)).clip(0)
        gap = np.ptp(tail_masses ** (1 / p)) ** p  # by the triangle inequality
        light = head.max(axis=0) <= np.median(head.max(axis=0))
        tails = {
            "ignored": 0,
            "at its least": gap,
            "like the head": max(gap, tail_masses.sum() * terms.sum() / masses.sum()),
            "like the head's lighter half": max(
                gap, tail_masses.sum() * terms[light].sum() / masses[light].sum()
            ),
        }
        for name, tail in tails.items():
            estimates[f"fill {fill}, tail {name}"] = float((terms.sum() + tail) ** (1 / p))
    return estimates
