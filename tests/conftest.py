import os
from pathlib import Path

# numba's cache has no lock, so parallel workers that fill it each get their own.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    cache = os.environ.get("NUMBA_CACHE_DIR", Path(__file__).parent.parent / ".numba_cache")
    os.environ["NUMBA_CACHE_DIR"] = str(Path(cache) / worker)
