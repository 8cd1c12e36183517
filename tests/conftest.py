import os
import shutil
import sys
from contextlib import closing
from pathlib import Path

import pytest

os.environ["MPLBACKEND"] = "agg"
os.environ["PROJ_NETWORK"] = "OFF"  # conda turns it on, and the tests' own transformers would then download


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


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        pytest.skip("needs chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        with closing(playwright.chromium.launch(executable_path=chromium, args=quiet)) as launched:
            yield launched
