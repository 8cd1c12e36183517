"""The examples on the book's first page and in the README print what is shown beneath them."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest

from studies import ROOT

NUMBER = r"-?\d+\.\d*"


@pytest.mark.parametrize("name", ["book/index.md", "README.md"])
def test_the_examples_print_what_the_page_shows(name, tmp_path):
    page = (ROOT / name).read_text("utf-8")
    code, shown = (
        "".join(re.findall(rf"```{kind}\n(.*?)```", page, re.DOTALL)) for kind in ("python", "text")
    )
    shutil.copytree(ROOT / "data" / "examples", tmp_path / "data" / "examples")
    # With `studies` blocked, and in another folder, it has only what an installed package has.
    script = "import sys; sys.modules['studies'] = None\n" + code
    environment = os.environ | {"MLGCP_PROGRESS": "0"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    words = [re.findall(r"[a-z]\w*", text) for text in (done.stdout, shown)]
    assert words[0] == words[1] and "hickory" in words[0]
    printed, on_the_page = (np.array(re.findall(NUMBER, text), float) for text in (done.stdout, shown))
    np.testing.assert_allclose(on_the_page, printed, atol=0.05)
