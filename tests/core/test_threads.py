"""Long loops let other threads run, and answer Ctrl-C."""

import importlib
import inspect
import signal
import threading

import numpy as np
import pytest
from twins import ROOT

from coordsim.core.hulls import path_hulls
from coordsim.core.segments import sweep


def endless_sweep():
    """Each of a million sides loses its key at another seed, and all are surveyed each time."""
    values, sides = np.linspace(0.1, 0.9, 10**6)[:, None], np.arange(10**6)
    rows = (
        values,
        np.ones(values.shape),
        values,
        sides[:, None],
        np.zeros(values.shape, bool),
        sides,
    )
    sweep(*rows, len(sides), False, np.zeros(1), 1.0, np.empty((8, 0)), np.empty(values.shape, int))


def endless_hulls():
    """A million leaves, each of which walks back along a whole convex spine."""
    size = 10**6
    seeds = np.linspace(1, 0, size + 2)[1:-1]
    parent = np.append(np.arange(size) - 1, np.full(size, size - 1))
    bound = (1 - seeds) ** 2
    path_hulls(parent, np.append(seeds, 0 * seeds), np.append(bound, np.full(size, 0.0)))


@pytest.mark.parametrize("job", [endless_sweep, endless_hulls])
def test_another_thread_can_interrupt_hours_of_work(job):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    timer = threading.Timer(0.3, signal.raise_signal, [signal.SIGINT])
    timer.start()  # it needs the GIL to fire
    with pytest.raises(KeyboardInterrupt):
        job()
    timer.join()


@pytest.mark.parametrize("stub", sorted(ROOT.glob("coordsim/core/*.pyi")), ids=lambda p: p.stem)
def test_stubs_have_the_names_and_arguments_of_the_core(stub):
    declared, module = {}, importlib.import_module(f"coordsim.core.{stub.stem}")
    exec(stub.read_text(), declared)
    assert all(hasattr(module, name) for name in declared.get("__annotations__", ()))
    for name, function in declared.items():
        if inspect.isfunction(function):
            real = inspect.signature(getattr(module, name)).parameters
            assert list(inspect.signature(function).parameters) == list(real)
