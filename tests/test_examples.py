"""The example files: real, credited, and kept out of the package."""

import io
import shutil
import subprocess
import zipfile
from collections import Counter

import pytest

import mlgcp
from studies import ROOT
from studies.pages.lessons import build_wheel

EXAMPLES = ROOT / "data" / "examples"
# The counts are those of the R packages' data sets.
COUNTS = {
    "lansing.csv": (924, "ft", [703, 514, 448, 346, 135, 105]),
    "brambles.csv": (9, "m", [385, 359, 79]),
}


@pytest.mark.parametrize("name", COUNTS)
def test_reads_whole_with_no_option_but_its_window(name):
    side, unit, counts = COUNTS[name]
    pattern = mlgcp.read_points(EXAMPLES / name, window=(0, side, 0, side))
    assert [count for _, count in Counter(pattern.types).most_common()] == counts
    assert pattern.unit == unit and pattern.x.max() > 0.99 * side


def test_each_file_has_its_credit_source_and_notice():
    readme = (EXAMPLES / "README.md").read_text("utf-8")
    assert all(f"`{path.name}`" in readme for path in EXAMPLES.iterdir() if path.name != "README.md")
    for heading in ("**Cite**", "**Source.**", "**Notice.**"):
        assert readme.count(heading) == len(list(EXAMPLES.glob("*.csv")))


def test_the_script_writes_these_very_files(tmp_path):
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    done = subprocess.run(["Rscript", EXAMPLES / "export.R"], cwd=tmp_path, capture_output=True, text=True)
    if "there is no package" in done.stderr:
        pytest.skip("needs the R packages spatstat.data and boot")
    for name in COUNTS:
        assert (tmp_path / name).read_text("utf-8") == (EXAMPLES / name).read_text("utf-8")


def test_the_wheel_holds_no_example():
    try:
        wheel = build_wheel()
    except OSError:
        pytest.skip("needs a package index, from which pip fetches the build backend")
    with zipfile.ZipFile(io.BytesIO(wheel)) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    assert "mlgcp/__init__.py" in contents
    assert all(name.startswith(("mlgcp/", "mlgcp-")) for name in contents)
    for name in COUNTS:
        first_point = (EXAMPLES / name).read_bytes().splitlines()[1]
        assert not [path for path, content in contents.items() if first_point in content or name in path]
