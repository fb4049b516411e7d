"""Words for the cells of a summary."""

import pandas as pd

QUERY_NAMES = {
    "growth": "growth",
    "decline": "decline",
    "min_sum": "sum of minima",
    "max_sum": "sum of maxima",
    "total": "total",
    "jaccard": "Jaccard similarity",
    "bray_curtis": "Bray-Curtis dissimilarity",
}


def question_name(line: pd.Series) -> str:
    """What a cell estimates."""
    query, p = line["query"], line["p"]
    is_pair = str(line["rows"]).count(", ") == 1
    if query in QUERY_NAMES:
        name = QUERY_NAMES[query] + (f" (p = {p:g})" if p != 1 else "")
    elif query == "distance" or (p == 1 and is_pair):
        name = f"L{p:g} distance"
    elif p == 2 and is_pair:
        name = "squared L2 distance"
    else:
        name = "sum of ranges" + (f" to the power {p:g}" if p != 1 else "")
    rows = line["rows"].replace(", ", " and ") if is_pair else line["rows"]
    return f"{name} of {rows}" + (f" where {line['where']}" if line["where"] else "")


def size_name(line: pd.Series) -> str:
    return f"t={line['threshold']:g}" if pd.isna(line["k"]) else f"k={int(line['k'])}"


def method_name(line: pd.Series) -> str:
    return str(line["estimator"]) + " calibrated" * bool(line["calibrate"])


def sampling_name(line: pd.Series) -> str:
    return f"{line['scheme']} {size_name(line)}"


def cell_name(line: pd.Series) -> str:
    return f"{method_name(line)}, {sampling_name(line)}, {question_name(line)}"
