"""What differs on other systems, imitated on this one."""

import ast
import io
import os
import re
import subprocess
import sys
import threading
import tomllib
from contextlib import redirect_stdout
from http.server import HTTPServer, SimpleHTTPRequestHandler
from importlib.metadata import packages_distributions

import numpy as np
import pandas as pd
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import mlgcp
from studies import ROOT
from studies.pages import run

IMPORT_ALL = """
import importlib, multiprocessing.context, os, pkgutil, signal, sys
import joblib, matplotlib.pyplot, papermill, sphinx.application  # which choose by the real platform
for owner, names in {
    os: "fork setsid geteuid", signal: "SIGHUP SIGKILL", multiprocessing.context: "ForkServerProcess"
}.items():
    for name in names.split():
        vars(owner).pop(name, None)
sys.modules.update(dict.fromkeys(["resource", "fcntl", "pwd", "termios"]))
for package in ("mlgcp", "studies", "benchmarks"):
    for module in pkgutil.walk_packages([package], f"{package}."):
        if not module.name.endswith("_peer"):  # these run in their own environments
            importlib.import_module(module.name)
"""


def test_every_module_imports_without_what_windows_lacks():
    subprocess.run([sys.executable, "-c", IMPORT_ALL], cwd=ROOT, check=True)


@pytest.mark.filterwarnings("ignore::mlgcp.DataWarning")
def test_results_print_in_cp1252():
    model = mlgcp.Model([[1.0], [1.0]], [0.2, 0.2], [0.05], [0.05, 0.05], types=["γδ T", "Pérez"])
    points = mlgcp.read_points(mlgcp.simulate(model, (0, 1, 0, 1), [40, 400]).to_frame(), unit="μm")
    analysis = mlgcp.analyse(points, q=1)
    results = points, points.reading, analysis, analysis.fit, mlgcp.refine(analysis, resolution=0.05)
    with redirect_stdout(io.TextIOWrapper(written := io.BytesIO(), "cp1252")):
        print(*results, flush=True)
        text = written.getvalue().decode("cp1252")
    assert "Pérez" in text and r"\u03b3\u03b4 T" in text
    assert "γδ T" in str(points)


READ_NAD27 = """
import sys, mlgcp, pyproj
points = mlgcp.read_points(sys.argv[1], crs="EPSG:4267")
print(points.x.std(), points.y.std(), pyproj.network.is_network_enabled())
"""


def test_reading_asks_for_no_datum_grid_though_the_network_is_on(tmp_path):
    asked = []

    class NoGrids(SimpleHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

    lon, lat = np.random.default_rng(0).uniform(-0.01, 0.01, (2, 300)) + np.array([[-87.7], [41.8]])
    pd.DataFrame({"lon": lon, "lat": lat, "type": ["a", "b"] * 150}).to_csv(tmp_path / "a.csv", index=False)
    with HTTPServer(("127.0.0.1", 0), NoGrids) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        network = {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}"}
        command = [sys.executable, "-c", READ_NAD27, tmp_path / "a.csv"]
        try:
            across, up, enabled = subprocess.check_output(
                command, env=os.environ | network, text=True
            ).split()
        finally:
            server.shutdown()
    assert not asked and enabled == "True"
    metres = 111_100 * np.array([lon.std() * np.cos(np.radians(41.8)), lat.std()])
    np.testing.assert_allclose([float(across), float(up)], metres, rtol=0.005)


def test_the_extra_for_colab_has_what_notebooks_import_and_nothing_of_jupyter():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    wanted = [*project["dependencies"], *project["optional-dependencies"]["notebooks"]]
    installed = {canonicalize_name(Requirement(line).name) for line in wanted}
    assert not [name for name in installed if re.match("ipy|jupyter|tornado|papermill", name)]

    cells = [cell for path in run.NOTEBOOKS.glob("*.ipynb") for cell in run.read(path).cells]
    sources = [cell.source for cell in cells if cell.cell_type == "code"]
    files = [*ROOT.glob("studies/paper/*.py"), *ROOT.glob("studies/beyond/*.py")]
    files += [
        ROOT / "studies" / "pages" / f"{name}.py" for name in ("chapter", "parameters", "store", "tables")
    ]
    imported = set()
    for source in [*sources, *(file.read_text("utf-8") for file in files)]:
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    providers = packages_distributions()
    imported.discard("papermill")  # which one notebook imports only to recompute its sweep
    for name in imported - {"mlgcp", "studies", "IPython", *sys.stdlib_module_names}:
        assert installed & set(map(canonicalize_name, providers.get(name, [name]))), name
