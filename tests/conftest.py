import gc
import os
import uuid

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and slow other workers


def pytest_addoption(parser):
    parser.addoption("--pin-workers", action="store_true", help="keep each worker on one core")


def pin_this_worker():
    """Waking a thread on another busy core is slow. Tests of threads ask for their own."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker and hasattr(os, "sched_setaffinity"):
        cores = os.sched_getaffinity(0)
        count = int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
        if len(cores) == count:
            os.sched_setaffinity(0, [sorted(cores)[int(worker.removeprefix("gw"))]])


def pytest_configure(config):
    from hypothesis import settings

    if config.getoption("--pin-workers"):
        pin_this_worker()
    settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
    settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the collected tests, which stay to the end."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session", autouse=True)
def no_waiting_for_the_disk():
    """Only a power cut could show a sync's effect. The tests of syncs watch the calls."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", os.fstat)  # which also refuses a closed file
        yield


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("coordsim.display.experiment_page.render", lambda results: "")


@pytest.fixture(autouse=True)
def plots_without_layout(request, monkeypatch):
    """A page's plots are drawn, but not fitted to their frames, which takes twice as long."""
    if request.node.get_closest_marker("layout"):
        return
    from coordsim.display import drawing

    address = drawing._address

    def unfitted(figure):
        figure.set_layout_engine(None)
        return address(figure)

    monkeypatch.setattr(drawing, "_address", unfitted)


@pytest.fixture(scope="session")
def s3_server():
    """moto on loopback, and an environment in which no client looks anywhere else."""
    pytest.importorskip("s3fs")
    pytest.importorskip("moto")
    from s3_server import Server

    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith(("AWS_", "FSSPEC_")):
                patch.delenv(name)
        with Server() as server:
            for name, value in server.environment.items():
                patch.setenv(name, value)
            yield server


@pytest.fixture
def s3(s3_server):
    """The URL of a new, empty bucket."""
    name = f"bucket-{uuid.uuid4().hex[:12]}"
    s3_server.client.create_bucket(Bucket=name)
    return f"s3://{name}"
