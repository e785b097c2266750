import gc
import os
import sys

import numpy as np
import pytest

from hlsframework.contracts import BasisContext
from hlsframework.inputs.law import as_inputs


def pytest_configure(config):
    if config.getoption("numprocesses", None):  # the workers inherit these, and fill the cores
        for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"):
            os.environ.setdefault(name, "1")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all that scipy, pandas and dask have imported


@pytest.fixture
def no_plots(monkeypatch):
    """Pages are made as if matplotlib were missing, as each picture takes seconds to draw."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """Work in an empty folder, as a study that is cut short saves its runs there."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def build_space():
    """``build_space(basis, inputs)`` gives the basis's space for those inputs."""

    def build(basis, inputs):
        rng = np.random.default_rng(0)
        return basis.build(BasisContext(inputs=as_inputs(inputs), budget=10_000, rng=rng))

    return build
