"""Monotone estimation problems: hulls, optima, the L* family and optimally competitive estimators.

After Edith Cohen, "Variance Competitiveness for Monotone Estimation: Tightening the Bounds".
"""

from coordsim.mep.bounds import ratio_bound
from coordsim.mep.competitive import Solution, optimally_competitive
from coordsim.mep.estimator import Estimator
from coordsim.mep.function import from_function
from coordsim.mep.problem import Problem, chain, finite
from coordsim.mep.vector import LowerBound

__all__ = [
    "Estimator",
    "LowerBound",
    "Problem",
    "Solution",
    "chain",
    "finite",
    "from_function",
    "optimally_competitive",
    "ratio_bound",
]
