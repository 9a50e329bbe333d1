import os
import sys

# Small matrices gain nothing from BLAS threads, and lose much when cores are shared.
os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

import hetmacro as hm

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture
def again(tmp_path):
    def save_and_load(result, **options):
        hm.save(result, tmp_path / "result.nc")
        return hm.load(tmp_path / "result.nc", **options)

    return save_and_load
