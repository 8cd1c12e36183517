"""`make lab` opens on the start page, and a browser can run code and move sliders there."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from studies import ROOT


@pytest.fixture
def address(tmp_path):
    pytest.importorskip("jupyterlab")
    if os.name == "nt" or not shutil.which("make"):
        pytest.skip("needs make and a POSIX shell")
    (tmp_path / "jupyter_server_config.py").write_text(
        "c.ServerApp.ip = '127.0.0.1'\n"
        "c.ServerApp.allow_root = True\n"
        "c.ServerApp.open_browser = c.LabApp.open_browser = False\n"
        "c.LabApp.news_url = None\n"
        "c.LabApp.extension_manager = 'readonly'\n"
        "c.LabApp.check_for_updates_class = 'jupyterlab.NeverCheckForUpdate'\n"
    )
    # Else JupyterLab would save the notebooks that the test opens.
    settings = tmp_path / "lab" / "user-settings" / "@jupyterlab" / "docmanager-extension"
    settings.mkdir(parents=True)
    (settings / "plugin.jupyterlab-settings").write_text('{"autosave": false}')
    names = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    folders = dict.fromkeys(names, str(tmp_path))
    environment = {key: value for key, value in os.environ.items() if key not in ("MAKEFLAGS", "MPLBACKEND")}
    # The stamp counts as up to date, so that a test installs nothing.
    stamp = tmp_path / "installed"
    command = ["make", "lab", f"ENV={Path(sys.prefix)}", f"STAMP={stamp}", f"--old-file={stamp}-lab"]
    options = {"cwd": ROOT, "env": environment | folders, "text": True, "start_new_session": True}
    with subprocess.Popen(command, stderr=subprocess.PIPE, **options) as server:
        try:
            found = (re.search(r"http://127\.0\.0\.1:\d+/\S*token=\w+", line) for line in server.stderr)
            yield next(filter(None, found))[0]
        finally:
            os.killpg(server.pid, signal.SIGTERM)
            server.communicate()


SLIDERS = (
    "import matplotlib.pyplot as plt, mlgcp; from studies import course; fig, ax = plt.subplots(); "
    "print(mlgcp.example_pcf().g.shape); "
    "course.sliders(fig, lambda a, b: ax.plot([a, b]), dict(a=[1, 2, 3], b=[4, 5]), (1, 4), '', 'A line')"
)


def test_the_start_page_links_only_to_what_exists():
    (cell,) = nbformat.read(ROOT / "start.ipynb", as_version=4).cells
    targets = {ROOT / target for target in re.findall(r"\]\((.+?)\)", cell.source)}
    assert [target for target in targets if not target.is_file()] == []
    assert targets >= set(ROOT.glob("notebooks/lesson*.ipynb"))


def test_the_start_page_opens_and_sliders_follow_the_keyboard(browser, address):
    page = browser.new_page()
    page.set_default_timeout(120_000)
    page.goto(address)
    page.get_by_role("heading", name="Where to start").click()
    page.get_by_text(re.compile(r"\| Idle")).wait_for()
    page.keyboard.press("Escape")
    page.keyboard.press("b")
    page.locator(".jp-CodeCell .cm-content").fill(SLIDERS)
    page.keyboard.press("Shift+Enter")
    page.get_by_text("(9, 9, 25)").wait_for()

    page.get_by_role("slider", name="a").focus()
    for key in ("ArrowRight", "ArrowUp", "Tab", "End", "Shift+Tab", "ArrowDown"):
        page.keyboard.press(key)
    assert page.locator(".sliders img:visible").get_attribute("alt") == "A line (a: 2, b: 5)"

    page.get_by_role("link", name="Lesson 1").click()
    page.get_by_role("heading", name="Lesson 1: From Poisson").wait_for()
    page.close()
