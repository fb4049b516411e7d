import gc
import os
from contextlib import nullcontext
from pathlib import Path

import pytest

os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parent.parent / ".numba_cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and slow other workers
gc.set_threshold(100_000)  # the compiler makes millions of objects that live long


@pytest.fixture(autouse=True)
def kernels(request):
    """These folders outgrow the interpreter anyway, so they do not try it first."""
    from coordsim import jit  # after the settings above, which numpy reads on import

    is_heavy = request.path.parent.name in (
        "simulation",
        "estimators",
        "mep",
        "paper",
        "benchmarks",
    )
    with jit.forced("compiled") if is_heavy else nullcontext():
        yield
