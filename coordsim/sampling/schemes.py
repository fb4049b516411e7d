"""The sampling schemes. In each, a row keeps the keys whose priority passes its threshold."""

from dataclasses import dataclass
from typing import NamedTuple

from coordsim.errors import check_choice

# The rank distributions of core/ranks.pxd, by what a row with threshold t says of a key that it did
# not keep at seed u.
LINEAR = 0  # its weight is below t * u
EXPONENTIAL = 1  # its weight is below t * -ln(1 - u)
FLAT = 2  # its value is 0 if t * u < 1, and could be anything otherwise


@dataclass(frozen=True)
class Scheme:
    name: str
    distribution: int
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


class Ranking(NamedTuple):
    """What orders the keys of a row. Samples are coordinated when they share it."""

    scheme: Scheme
    salt: int
    power: float
    has_keys: bool = True  # otherwise each hash is the bits of its key's seed
