"""Any query by its name: as `Samples` answers it, and by its definition."""

import numpy as np
from scipy.spatial import distance

from coordsim.queries.registry import QUERIES


def asked(samples, name, *sides, **options):
    if name == "reverse_containment":  # it has no method of its own
        return samples._ask(name, list(sides[:2]), 1, options.pop("by", None), options)
    method = getattr(samples, name.removeprefix("binary_"))
    options |= {"binary": True} if name == "binary_jaccard" else {}
    count = QUERIES[name].sides
    return method(*sides[:count], **options) if count else method(sides, **options)


def definitions(a, b):
    least, largest = np.minimum(a, b).sum(), np.maximum(a, b).sum()
    return {
        **dict.fromkeys(["distance", "range_sum"], abs(a - b).sum()),
        "growth": (b - a).clip(0).sum(),
        "decline": (a - b).clip(0).sum(),
        "net_change": b.sum() - a.sum(),
        "min_sum": least,
        "max_sum": largest,
        "total": a.sum(),
        "key_count": np.count_nonzero(a),
        "shared_keys": np.count_nonzero(a * b),
        "jaccard": least / largest,
        "binary_jaccard": 1 - distance.jaccard(a != 0, b != 0),
        "bray_curtis": distance.braycurtis(a, b),
        "containment": least / a.sum(),
        "reverse_containment": least / b.sum(),
        "cosine": 1 - distance.cosine(a, b),
        "jensen_shannon": distance.jensenshannon(a, b),
    }
