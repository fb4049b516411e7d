"""Words for the cells of a summary."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from coordsim.queries.query import Query
from coordsim.queries.registry import QUERIES, sum_of


def query_of(name: str) -> Query:
    """Results hold only the name of a user's function."""
    return QUERIES.get(name) or replace(sum_of(np.add), name=name, title=f"sum of {name}")


def question_name(line: pd.Series) -> str:
    """What a cell estimates."""
    sides = re.split(r", (?![^(]*\))", str(line["rows"]))  # a label of several parts is in brackets
    return query_of(line["query"]).title_of(
        line["p"], sides, bool(line["normalize"]), line["where"]
    )


def size_name(line: pd.Series) -> str:
    return f"t={line['threshold']:g}" if pd.isna(line["k"]) else f"k={int(line['k'])}"


def method_name(line: pd.Series) -> str:
    return str(line["estimator"]) + " calibrated" * bool(line["calibrate"])


def sampling_name(line: pd.Series) -> str:
    power = f" power={line['power']:g}" if line["power"] != 1 else ""
    return f"{line['scheme']} {size_name(line)}{power}"


def cell_name(line: pd.Series) -> str:
    return f"{method_name(line)}, {sampling_name(line)}, {question_name(line)}"
