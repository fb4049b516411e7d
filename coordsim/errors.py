"""The one error for bad input, and the checks of options that raise it."""

import difflib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Control characters, and those that break a line or reorder it on the screen.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_IS_QUIET = ContextVar("is_quiet", default=False)


def printable(text: str) -> str:
    """`text` with escapes in place of the characters that a terminal would obey."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


class _Printable(Exception):
    """Messages quote names and cells, which may come from anyone."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(printable(arg) if isinstance(arg, str) else arg for arg in args))


class CoordsimError(_Printable, ValueError):
    """A refusal of bad input. The message names the cause and, where there is one, the remedy."""


class CoordsimWarning(_Printable, UserWarning):
    """A note on input that was accepted, such as the number of dropped lines."""


def warn(note: str) -> None:
    """Warn at the user's own line, since Python shows a warning once for each line."""
    if _IS_QUIET.get():
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(note, CoordsimWarning, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back this thread's warnings. Python's own filters are shared by all threads."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def flag_of(name: str) -> str:
    """An option's name on the command line, such as -k or --key-type."""
    if name == "store_keys":  # it is on unless its flag is given
        return "--no-keys"
    dashes = "--" if len(name) > 1 else "-"
    return dashes + name.replace("_", "-")


def setting(name: str, value: object) -> str:
    """How to set an option, in words that suit a call, a config and the command line."""
    if isinstance(value, int):
        written = f"{value}"
    elif value == '"':
        written = "'\"'"
    else:
        written = f'"{value}"'
    plain = str(value).replace("=", "").replace("-", "").isalnum() or value in (",", ".")
    return f"{name}={written} ({flag_of(name)} {value if plain else written})"


def unknown(what: str, given: object, known: Iterable[object], place: str = "") -> CoordsimError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    nearest = difflib.get_close_matches(str(given).casefold(), folded, n=1)
    hint = f"did you mean {folded[nearest[0]]!r}? " if nearest else ""
    shown = names if len(names) <= 16 else [*names[:6], "...", *names[-3:]]
    choices = f"Choose from: {', '.join(shown)}" if names else "There are none"
    where = f" in {place}" if place else ""
    return CoordsimError(f"unknown {what} {given!r}{where}{'; ' if hint else '. '}{hint}{choices}")


def refuse_unknown(
    what: str, given: Iterable[str], known: Collection[str], place: str = ""
) -> None:
    strangers = [name for name in given if name not in known]
    if strangers:
        raise unknown(what, strangers[0], known, place)


def check_choice(what: str, given: object, known: Collection[str]) -> str:
    if not isinstance(given, str) or given not in known:
        raise unknown(what, given, known)
    return given


def check_flag(name: str, given: object) -> bool:
    # numpy's bool is matched by name, so that this module loads without numpy.
    if type(given).__name__ not in ("bool", "bool_"):
        raise CoordsimError(f"{name} must be true or false, not {given!r}")
    return bool(given)


def check_integer(name: str, given: object, least: int, most: int) -> int:
    whole = isinstance(given, numbers.Integral) or (isinstance(given, float) and given.is_integer())
    if isinstance(given, bool) or not whole:
        raise CoordsimError(f"{name} must be a whole number, not {given!r}")
    number: int = int(given)  # type: ignore[call-overload]
    if number < least:
        raise CoordsimError(f"{name} must be at least {least:,}, not {number:,}")
    if number > most:
        raise CoordsimError(f"{name} = {number:,} is past the limit of {most:,}")
    return number


def check_number(
    name: str,
    given: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> float:
    """`found` as a finite float. `above` and `below` are strict; `least` and `most` are not."""
    if isinstance(given, bool) or not isinstance(given, numbers.Real):
        raise CoordsimError(f"{name} must be a number, not {given!r}")
    try:
        number = float(given)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise CoordsimError(f"{name} must be finite, not {number}")
    for holds, rule in (
        (number > above, f"above {above:g}"),
        (number >= least, f"at least {least:g}"),
        (number < below, f"below {below:g}"),
        (number <= most, f"at most {most:g}"),
    ):
        if not holds:
            raise CoordsimError(f"{name} must be {rule}, not {given}")
    return number
