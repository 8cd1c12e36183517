import gc
import os
import sys
from pathlib import Path

import pytest

import studies.pages  # noqa: F401  (before nbformat, whose import it shortens)

os.environ["MPLBACKEND"] = "agg"
gc.set_threshold(100_000)  # the libraries' million objects are slow to search for garbage


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(scope="session")
def raw_data():
    """Gives the path of a raw data file, or skips the test if it is absent."""
    folder = Path(os.environ.get("MLGCP_DATA") or Path(__file__).parent.parent / "data" / "raw")

    def find(name):
        if not (folder / name).exists():
            pytest.skip(f"needs the raw file {name} under MLGCP_DATA (see `make data`)")
        return folder / name

    return find
