import os
from contextlib import nullcontext
from pathlib import Path

import pytest

from coordsim import jit

os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parent.parent / ".numba_cache"))


@pytest.fixture(autouse=True)
def kernels(request):
    """These folders outgrow the interpreter anyway, so they do not try it first."""
    is_heavy = request.path.parent.name in (
        "simulation",
        "estimators",
        "mep",
        "paper",
        "benchmarks",
    )
    with jit.forced("compiled") if is_heavy else nullcontext():
        yield
