"""The options that say how to sample, each declared once, and the rule that they come to."""

from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from coordsim.errors import CoordsimError, check_flag, check_integer, check_number
from coordsim.limits import MAX_K
from coordsim.options import Declared, option
from coordsim.sampling.schemes import FLAT, SCHEMES, Ranking, Scheme, find_scheme

DEFAULT_K = 1024
MAX_POWER = 4

check_k = partial(check_integer, "k", least=1, most=MAX_K)
check_power = partial(check_number, "power", above=0, most=MAX_POWER)


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(Declared):
    """See docs/sampling.md. One that is also a field of `Rule` is passed on to that."""

    k: int | None = option(
        check_k,
        "K",
        f"keys to keep in each row: {DEFAULT_K}, unless a threshold is given",
        parse=int,
        axis="sampling",
    )
    scheme: str | None = option(
        lambda given: find_scheme(given).name,
        "SCHEME",
        f"how thresholds are set: {', '.join(SCHEMES)}. By default priority, or with a threshold "
        "pps",
        axis="sampling",
    )
    threshold: float | None = option(
        partial(check_number, "threshold", above=0),
        "T",
        "for pps: one fixed threshold in place of k",
        parse=float,
        axis="sampling",
    )
    power: float = option(
        check_power,
        "POWER",
        "a key's weight is |value| to this power, 1 by default. Near 0.5 suits similar counts",
        1.0,
        parse=float,
        axis="sampling",
    )
    salt: int = option(
        partial(check_integer, "salt", least=-(2**63), most=2**63 - 1),
        "SALT",
        "chooses the seeds, 0 by default. Only samples with one salt can be compared",
        0,
        parse=int,
    )
    aggregated: bool = option(
        partial(check_flag, "aggregated"),
        "",
        "promise that no (row, key) repeats, which saves a pass",
        False,
    )
    store_keys: bool = option(
        partial(check_flag, "store_keys"),
        "",
        "keys are stored by default. Without them, each key's seed stands for it, which is smaller "
        "but not anonymous",
        True,
    )

    @property
    def rule(self) -> "Rule":
        default_scheme = "priority" if self.threshold is None else "pps"
        scheme = SCHEMES[self.scheme or default_scheme]
        if scheme.distribution == FLAT and self.power != 1:
            raise CoordsimError(
                f"scheme {scheme.name!r} ignores values, so power = {self.power:g} has no meaning; "
                "leave power out, or choose another scheme"
            )
        if self.threshold is None:
            size = {"k": self.k or DEFAULT_K, "threshold": 0.0}
        elif scheme.reservoir:
            raise CoordsimError(f"threshold is for scheme 'pps' alone; give {scheme.name!r} a k")
        elif self.k is not None:
            raise CoordsimError(
                f"give k or threshold, not both (k = {self.k}, threshold = {self.threshold:.15g})"
            )
        else:
            size = {"k": 0, "threshold": self.threshold}
        given = {each.name: getattr(self, each.name) for each in fields(Rule)}
        given.update(size, scheme=scheme)
        return Rule(**given)


SAMPLING_FIELDS = tuple(SamplingOptions.declared())


@dataclass(frozen=True)
class Rule:
    """How each row is sampled: to size k, or, with k = 0, at a fixed threshold."""

    scheme: Scheme
    k: int
    threshold: float = 0.0
    salt: int = 0
    power: float = 1.0
    store_keys: bool = True

    @property
    def ranking(self) -> Ranking:
        return Ranking(self.scheme, self.salt, self.power)

    def settings(self) -> dict[str, Any]:
        """The options that ask for this rule."""
        size = {"k": self.k or None, "threshold": self.threshold or None}
        return vars(self) | size | {"scheme": self.scheme.name}


KEEP_EVERYTHING = Rule(SCHEMES["pps"], k=0)
