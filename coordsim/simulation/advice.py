"""What `init`, `run` and `plan` share: the settings worth trying, and the commands that use one."""

import os
import re
import shlex
from collections.abc import Mapping
from typing import Any

from coordsim.errors import flag_of
from coordsim.simulation.config import READ_FIELDS
from coordsim.simulation.naming import query_of

# The first of each is the default, and wins a tie.
POWERS = (1.0, 0.5, 0.6, 0.7, 0.85, 1.25, 1.5)
ESTIMATORS = ("lstar", "optimal", "alpha:1.5")
CALIBRATIONS = (False, True)
# An experiment tries every combination, so the first one takes only those that most often win.
FIRST_GRID = {"power": [0.5, 0.7, 1], "estimator": ESTIMATORS[:2], "calibrate": CALIBRATIONS}


def data_table(document: Mapping[str, Any], name: object) -> Mapping[str, Any]:
    """The config's table for the data set of this name."""
    data: Any = document["data"]
    return data if isinstance(data, Mapping) else next(x for x in data if x["name"] == name)


def commands(
    data: Mapping[str, Any], folder: str, cell: Mapping[str, Any], sides: list[str]
) -> tuple[str, str]:
    """To sample as in a cell, and to ask its question. Paths in `data` are relative to `folder`."""
    sampling = {name: data[name] for name in ("sql", *READ_FIELDS) if name in data}
    sampling |= {name: cell.get(name) for name in ("k", "threshold", "compact")}
    sampling |= {"scheme": cell["scheme"] != "priority" and cell["scheme"]}
    sampling |= {"power": cell["power"] != 1 and f"{cell['power']:g}", "o": "samples.parquet"}
    asking = {
        "query": cell["query"],
        "p": cell["p"] != 1 and f"{cell['p']:g}",
        "estimator": cell["estimator"] != "lstar" and cell["estimator"],
        "calibrate": cell["calibrate"],
        "normalize": cell["normalize"] and not query_of(cell["query"]).normalizes,
        "where": cell["where"],
    }
    given = [] if "sql" in data else data.get("path")
    paths = [_path(x, folder) for x in (given if isinstance(given, list | tuple) else [given])]
    # A label of several parts is named in brackets, and typed without them.
    typed = [re.sub(r"(?<!^mean)\(([^()]*)\)", r"\1", side) for side in sides]
    move = f"cd {shlex.quote(folder)} && " * (folder != "." and "sql" in data)
    return (
        move + shlex.join(["coordsim", "sample", *paths, *_flags(sampling)]),
        shlex.join(["coordsim", "distance", "samples.parquet", *typed, *_flags(asking)]),
    )


def _path(source: object, folder: str) -> str:
    if not isinstance(source, str | os.PathLike) or (path := os.fspath(source)).startswith("<"):
        return "DATA"  # it is generated, or in memory
    is_relative = folder != "." and "://" not in path and not path.startswith("~")
    return str(os.path.join(folder, path) if is_relative else path)


def _flags(options: Mapping[str, Any]) -> list[str]:
    words = []
    for name, given in options.items():
        flag = flag_of(name)
        if isinstance(given, Mapping):
            given = [f"{column}={kind}" for column, kind in given.items()]
        for value in given if isinstance(given, list | tuple) else [given]:
            if value is not None and value is not False:
                words += [flag] if value is True else [flag, str(value)]
    return words
