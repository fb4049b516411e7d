"""The outcomes of a finite monotone problem, which form a forest, and sums along its paths."""

from typing import NamedTuple

import numpy as np

from coordsim.jit import Array, kernel


class Tree(NamedTuple):
    """A node is a set of vectors that cannot be told apart while the seed is in (low, high].

    Parents come before their children, and a root's parent is -1. A node whose `low` is 0 is a
    leaf. Each vector follows one path, from a root at seed 1 down to its leaf.
    """

    parent: Array
    low: Array
    high: Array
    bound: Array  # the least f among the node's vectors
    leaf: Array  # by vector


@kernel
def path(tree: Tree, vector: int) -> Array:
    """The vector's nodes, by ascending seed."""
    nodes = np.empty(len(tree.parent), np.int64)
    node, size = tree.leaf[vector], 0
    while node >= 0:
        nodes[size] = node
        node, size = tree.parent[node], size + 1
    return nodes[:size]


@kernel
def least_below(parent: Array, leaf: Array, values: Array) -> Array:
    """For each node, the least of its vectors' values."""
    least = np.full(len(parent), np.inf)
    for vector in range(len(leaf)):
        least[leaf[vector]] = min(least[leaf[vector]], values[vector])
    for node in range(len(parent) - 1, -1, -1):
        if parent[node] >= 0:
            least[parent[node]] = min(least[parent[node]], least[node])
    return least


@kernel
def rises(tree: Tree) -> Array:
    """How far the lower bound rises on entering each node."""
    return tree.bound - np.where(tree.parent >= 0, tree.bound[tree.parent], 0.0)


@kernel
def hulls(tree: Tree) -> tuple[Array, Array, Array]:
    """The lower hulls of all paths at once, each ending at a node's corner (low, bound).

    For each node: the node of the next vertex up (-1 for seed 1), the negated slope to it, and the
    integral of the squared slope over the whole hull. At a leaf that is the vector's optimum.
    """
    size = len(tree.parent)
    low, bound = np.append(tree.low, 1.0), np.append(tree.bound, 0.0)
    vertex, slope, moment = np.empty(size, np.int64), np.zeros(size), np.zeros(size + 1)
    for node in range(size):
        up = tree.parent[node]
        while up >= 0 and bound[node] - bound[up] <= slope[up] * (low[up] - low[node]):
            up = vertex[up]
        fall = bound[node] - bound[up]
        vertex[node], slope[node] = up, fall / (low[up] - low[node])
        moment[node] = moment[up] + fall * slope[node]
    return vertex, slope, moment[:size]


@kernel
def second_moments(tree: Tree, estimates: Array) -> Array:
    """Each vector's second moment, given an estimate for each node."""
    total = estimates * (estimates * (tree.high - tree.low))
    for node in range(len(total)):
        if tree.parent[node] >= 0:
            total[node] += total[tree.parent[node]]
    return np.asarray(total[tree.leaf])


@kernel
def highest_estimate(tree: Tree, top: int, seed: float, owed: float) -> float:
    """lambda_U at a seed in node `top`, where `owed` is its lower bound less the mass spent."""
    slopes = np.full(len(tree.parent) + 1, -1.0)  # -1 outside the subtree; the last is for roots
    slopes[top] = owed / (seed - tree.low[top])
    highest = slopes[top] if tree.low[top] == 0 else 0.0
    for node in range(top + 1, len(tree.parent)):
        above = slopes[tree.parent[node]]
        if above >= 0:
            to_pay = tree.bound[node] - tree.bound[top] + owed
            slopes[node] = min(above, to_pay / (seed - tree.low[node]))
            if tree.low[node] == 0:
                highest = max(highest, slopes[node])
    return float(highest)


@kernel
def weighted_bound(tree: Tree, costs: Array, prices: Array) -> float:
    """A lower bound on sum(costs * second moments) over all unbiased nonnegative estimators.

    `costs` are by vector. `prices`, by node, are Lagrange multipliers for the mass still owed.
    By weak duality any will do that are nonnegative and at most the sum of their children's, and
    they are cut down to that here, so the bound does not rest on the solver that proposed them.
    """
    size = len(tree.parent)
    cost, children = np.zeros(size + 1), np.zeros(size + 1)  # the last is for roots
    for vector in range(len(costs)):
        cost[tree.leaf[vector]] += costs[vector]
    rise = rises(tree)
    total = 0.0
    for node in range(size - 1, -1, -1):
        price = prices[node] if tree.low[node] == 0 else min(prices[node], children[node])
        if price > 0 and cost[node] > 0:
            length = tree.high[node] - tree.low[node]
            total += price * (2 * rise[node] - length * (price / cost[node]))
            children[tree.parent[node]] += price

        cost[tree.parent[node]] += cost[node]
    return total
