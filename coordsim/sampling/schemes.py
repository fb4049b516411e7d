"""The sampling schemes. In each, a row keeps the keys whose priority passes its threshold."""

import math
from dataclasses import dataclass

from coordsim.errors import CoordsimError, check_choice, check_integer, check_number
from coordsim.jit import kernel
from coordsim.limits import MAX_K

# What a row says of a key it did not keep, at seed u and threshold t.
LINEAR = 0  # its value is below t * u
EXPONENTIAL = 1  # its value is below t * -ln(1 - u)
FLAT = 2  # its value is 0 if t * u < 1, and could be anything otherwise

DEFAULT_K = 1024


@dataclass(frozen=True)
class Scheme:
    name: str
    shape: int
    reservoir: bool  # the threshold is the (k+1)-th highest priority, so k keys are kept


SCHEMES = {
    scheme.name: scheme
    for scheme in (
        Scheme("pps", LINEAR, reservoir=False),
        Scheme("priority", LINEAR, reservoir=True),
        Scheme("ppswor", EXPONENTIAL, reservoir=True),
        Scheme("uniform", FLAT, reservoir=True),
    )
}


def find_scheme(name: object) -> Scheme:
    return SCHEMES[check_choice("scheme", name, SCHEMES)]


def check_k(k: object) -> int:
    return check_integer("k", k, 1, MAX_K)


@dataclass(frozen=True)
class Rule:
    """How each row is sampled: to size k, or, with k = 0, at a fixed threshold."""

    scheme: Scheme
    k: int
    threshold: float = 0.0
    salt: int = 0

    @classmethod
    def checked(cls, scheme: object, k: object, threshold: object, salt: object) -> "Rule":
        if scheme is None:
            scheme = "priority" if threshold is None else "pps"
        found = find_scheme(scheme)
        salt = check_integer("salt", salt, -(2**63), 2**63 - 1)
        if threshold is None:
            return cls(found, check_k(DEFAULT_K if k is None else k), salt=salt)
        if found.reservoir:
            raise CoordsimError(f"threshold is for scheme 'pps' alone; give {found.name!r} a k")
        if k is not None:
            raise CoordsimError(f"give k or threshold, not both (k = {k}, threshold = {threshold})")
        return cls(found, 0, check_number("threshold", threshold, above=0), salt)


KEEP_EVERYTHING = Rule(SCHEMES["pps"], k=0)


@kernel
def level_at(shape: int, seed: float) -> float:
    """The multiple of the threshold that a weight must reach to be kept at this seed."""
    if shape == EXPONENTIAL:
        return -math.log1p(-seed) if seed < 1 else math.inf
    return seed


@kernel
def seed_at(shape: int, level: float) -> float:
    """The inverse of `level_at`."""
    return -math.expm1(-level) if shape == EXPONENTIAL else level


@kernel
def weight(shape: int, value: float) -> float:
    return 1.0 if shape == FLAT else value


@kernel
def priority(shape: int, value: float, seed: float) -> float:
    """The reciprocal of a key's rank."""
    return weight(shape, value) / level_at(shape, seed)


@kernel
def inclusion(shape: int, value: float, threshold: float) -> float:
    """The probability that a row with this threshold reveals this value."""
    if threshold == 0:
        return 1.0
    return min(1.0, seed_at(shape, weight(shape, value) / threshold))
