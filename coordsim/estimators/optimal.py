"""The optimally competitive estimator: for each s, the least worst ratio over w."""

from dataclasses import dataclass

from coordsim.estimators.lower_bound import optimum_factors
from coordsim.estimators.tables import TableEstimator
from coordsim.estimators.two_rows import standard_keys
from coordsim.jit import Array
from coordsim.mep.greedy import best_spending
from coordsim.sampling.schemes import LINEAR


@dataclass(frozen=True)
class Optimal(TableEstimator):
    def spending(self, z: Array, f: Array) -> Array:
        values, thresholds = standard_keys(z, z[-1])
        return best_spending(z, f, f * f * optimum_factors(LINEAR, values, thresholds, self.p))[0]
