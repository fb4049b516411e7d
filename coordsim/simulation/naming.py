"""Words for the cells of a summary."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from coordsim.queries.query import Query
from coordsim.queries.registry import QUERIES, sum_of
from coordsim.simulation.grid import DEFAULTS, METHOD, QUESTION, SAMPLING, is_default


def data_columns(cells: Iterable[Any]) -> list[str]:
    """Those that tell the data sets of a study apart. They come between the cell and its rows."""
    leading = takewhile(lambda name: name not in ("row_a", "rows"), cells)
    return [name for name in leading if name != "cell"]


def question_columns(cells: pd.DataFrame) -> list[str]:
    return [*data_columns(cells), *QUESTION]


def by_question(cells: pd.DataFrame, *more: str) -> Any:
    """Groups of the cells that estimate one number, and agree in `more` columns."""
    return cells.groupby([*question_columns(cells), *more], dropna=False, sort=False)


def data_set_name(line: pd.Series) -> str:
    """Empty for an experiment with one data set."""
    values = line[data_columns(line.index)].dropna()
    texts = values.map(lambda x: f"{x:.12g}" if isinstance(x, float) else str(x))
    return " ".join(text if name == "data" else f"{name}={text}" for name, text in texts.items())


def in_data_set(line: pd.Series) -> str:
    name = data_set_name(line)
    return f" in {name}" if name else ""


def side_names(line: pd.Series) -> list[str]:
    """`rows` joins them with commas, which a label may hold too."""
    rows = str(line["rows"])
    ends = [str(line["row_a"]), str(line["row_b"])]
    for names in (ends[:1], ends):
        if rows == ", ".join(names):
            return names
    names = []
    for part in rows.split(", "):  # a label of several parts is in brackets
        is_open = bool(names) and names[-1].count("(") > names[-1].count(")")
        names.append(f"{names.pop()}, {part}" if is_open else part)
    return names


def query_of(name: str) -> Query:
    """Results hold only the name of a user's function."""
    return QUERIES.get(name) or replace(sum_of(np.add), name=name, title=f"sum of {name}")


def question_name(line: pd.Series) -> str:
    """What a cell estimates."""
    asked = line["p"], side_names(line), bool(line["normalize"]), line["where"]
    return query_of(line["query"]).title_of(*asked) + question_options(line) + in_data_set(line)


def question_options(line: pd.Series) -> str:
    return _options_set(line, QUESTION, but=("normalize",))


def _options_set(line: pd.Series, columns: list[str], but: tuple[str, ...]) -> str:
    """Such as " power=0.5", for the declared options that do not have their default value."""
    words = ""
    for name in columns:
        if name in DEFAULTS and name not in but and not is_default(name, line[name]):
            value = f"{line[name]:g}" if isinstance(line[name], float) else line[name]
            words += f" {name}={value}"
    return words


def size_name(line: pd.Series) -> str:
    return f"t={line['threshold']:g}" if pd.isna(line["k"]) else f"k={int(line['k'])}"


def method_name(line: pd.Series) -> str:
    name = f"{line['estimator']} calibrated" if line["calibrate"] else str(line["estimator"])
    return name + _options_set(line, METHOD, but=("calibrate",))


def sampling_name(line: pd.Series) -> str:
    others = _options_set(line, SAMPLING, but=("scheme", "k", "threshold"))
    return f"{line['scheme']} {size_name(line)}{others}"


def cell_name(line: pd.Series) -> str:
    return f"{method_name(line)}, {sampling_name(line)}, {question_name(line)}"
