"""The optimally competitive estimator: for each s, the least worst ratio over w."""

from dataclasses import dataclass

import numpy as np

from coordsim.estimators.lower_bound import optimum_factors
from coordsim.estimators.tables import TableEstimator
from coordsim.jit import Array
from coordsim.mep.greedy import best_spending
from coordsim.sampling.schemes import LINEAR


@dataclass(frozen=True)
class Optimal(TableEstimator):
    def spending(self, z: Array, f: Array) -> Array:
        # A key with values (1, w) and thresholds (1 / s, 1) is the standard problem itself.
        values = np.array([np.ones_like(z), z])
        thresholds = np.repeat([[1 / z[-1]], [1.0]], len(z), axis=1)
        return best_spending(z, f, f * f * optimum_factors(LINEAR, values, thresholds, self.p))[0]
