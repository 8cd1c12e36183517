"""What a user waits for: the import, compilation, a whole analysis, and Ctrl-C."""

import signal
import subprocess
import sys
import tempfile
import time
import warnings

import mlgcp
from studies import ROOT
from studies.paper import bci

from .measure import BANDWIDTH, LAGS, Figures, in_new_process, python, timed

_FIRST_FIT = "import mlgcp; mlgcp.fit(mlgcp.example_pcf(), q=4, lam=0.29, xi=0)"
_ENDLESS_CV = """
import signal, mlgcp
signal.signal(signal.SIGINT, signal.default_int_handler)
pcf = mlgcp.load("data/results/pcf_bci86.nc")
print(flush=True)
mlgcp.cross_validate(pcf, q=range(11), xi=[0, 0.5, 1])
"""


def start_up() -> Figures:
    python(_FIRST_FIT)
    with tempfile.TemporaryDirectory() as empty:
        cold = in_new_process(_compile, NUMBA_CACHE_DIR=empty)
    del cold["gb"]
    return cold | {
        "import": timed(lambda: python("import mlgcp"), 5)[0],
        "import_fit": timed(lambda: python("from mlgcp import fit"), 5)[0],
        "first_fit": timed(lambda: python(_FIRST_FIT), 5)[0],
    }


def _compile() -> Figures:
    """Seconds to compile each kernel. Newton's has a second copy, for many types."""
    pattern = mlgcp.PointPattern([0.1, 0.15, 0.2], [0.1, 0.1, 0.1], ["a", "b", "a"], (0, 1, 0, 1))
    many = mlgcp.load(ROOT / "data/results/pcf_bci86.nc")
    return {
        "compile_pcf": timed(lambda: mlgcp.cross_pcf(pattern))[0],
        "compile_newton": timed(lambda: mlgcp.fit(mlgcp.example_pcf(), 1, starts=1))[0],
        "compile_newton_large": timed(lambda: mlgcp.fit(many, 2, starts=1))[0],
        "compile_block": timed(lambda: mlgcp.fit(mlgcp.example_pcf(), 1, solver="block"))[0],
    }


def whole_analysis() -> Figures:
    if not bci.available():
        return {}
    return {f"pipeline_{name}": value for name, value in in_new_process(_from_raw_files).items()} | _maps()


def _from_raw_files() -> Figures:
    def analyse() -> mlgcp.Fit:
        trees = bci.pattern()
        pcf = mlgcp.cross_pcf(trees, bci.intensity(trees), lags=LAGS, bandwidth=BANDWIDTH)
        return mlgcp.fit(pcf, q=4, lam=1.94, xi=0.5)

    return {"seconds": timed(analyse)[0]}


def _maps() -> Figures:
    trees, fit = bci.pattern(), mlgcp.load(ROOT / "data/results/fit_bci86.nc")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlgcp.DataWarning)
        intensity = bci.intensity(trees)
        return {"maps86": timed(lambda: mlgcp.latent_maps(fit, trees, intensity, resolution=10))[0]}


def interrupt() -> Figures:
    command = [sys.executable, "-c", _ENDLESS_CV]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        process.stdout.readline()
        time.sleep(4)
        if process.poll() is not None:
            raise RuntimeError("the cross-validation ended before it could be interrupted")
        process.send_signal(signal.SIGINT)
        return {"interrupt": timed(process.wait)[0]}
