"""Checks of the arrays that describe a problem."""

import numpy as np
from numpy.typing import ArrayLike

from coordsim.core import Array
from coordsim.errors import CoordsimError

# Within these, a value squared and divided by a seed is a normal float.
SMALLEST, LARGEST = 1e-100, 1e100


def check_numbers(name: str, found: ArrayLike) -> Array:
    """`found` as a new array of finite floats."""
    try:
        array = np.asarray(found)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise CoordsimError(f"{name} must hold numbers, not {found!r:.60}") from None
    if not np.isfinite(array).all():
        raise CoordsimError(f"{name} must be finite, not {array[~np.isfinite(array)][0]}")
    return array


def check_values(name: str, found: ArrayLike, *, most: float = LARGEST) -> Array:
    """A nonempty list of numbers, each 0 or between SMALLEST and `most`."""
    array = check_numbers(name, found)
    if array.ndim != 1 or not len(array):
        raise CoordsimError(f"{name} must be a nonempty list of numbers, not {found!r:.60}")
    for broken, rule in (
        (array < 0, "nonnegative"),
        (array > most, f"at most {most:g}"),
        ((array > 0) & (array < SMALLEST), f"0 or at least {SMALLEST:g}"),
    ):
        if broken.any():
            at = int(broken.argmax())
            raise CoordsimError(f"{name} must be {rule}, but {name}[{at}] is {array[at]}")
    return array


def check_ascending(name: str, found: ArrayLike) -> Array:
    """Distinct ascending numbers from 0 to 1."""
    array = check_values(name, found, most=1)
    if (np.diff(array) <= 0).any():
        at = int((np.diff(array) <= 0).argmax()) + 1
        raise CoordsimError(
            f"{name} must strictly ascend, but {name}[{at}] is {array[at]}, after {array[at - 1]}"
        )
    return array


def check_length(name: str, found: object) -> int:
    try:
        return len(found)  # type: ignore[arg-type]
    except TypeError:
        raise CoordsimError(f"{name} must be a list, not {found!r:.60}") from None
