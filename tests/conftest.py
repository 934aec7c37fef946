import gc
import os
from pathlib import Path

import hypothesis
import matplotlib
import pytest

from lqmanifolds.linalg.threads import one_thread

matplotlib.use("Agg")
hypothesis.settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25
)
hypothesis.settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the thousands of tests and modules, which stay to the end."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _one_blas_thread():
    with one_thread():
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public benchmark data."""
    if "LQMANIFOLDS_DATA" not in os.environ:
        pytest.skip("LQMANIFOLDS_DATA is not set")
    return Path(os.environ["LQMANIFOLDS_DATA"])
