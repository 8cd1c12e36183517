"""What a user waits for: the import, compilation, a whole analysis, and Ctrl-C."""

import re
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
    """Seconds to compile every kernel, and how many packed (vector) operations the hot ones hold."""
    from mlgcp.method.numerics import pair_sums
    from mlgcp.method.solver import criterion, hessian, linear

    pattern = mlgcp.PointPattern([0.1, 0.15, 0.2], [0.1, 0.1, 0.1], ["a", "b", "a"], (0, 1, 0, 1))
    figures = {
        "compile_pcf": timed(lambda: mlgcp.cross_pcf(pattern))[0],
        "compile_newton": timed(lambda: mlgcp.fit(mlgcp.example_pcf(), 1, starts=1))[0],
        "compile_block": timed(lambda: mlgcp.fit(mlgcp.example_pcf(), 1, solver="block"))[0],
    }
    # AVX and AVX-512 arithmetic on x86, or NEON on ARM.
    packed = re.compile(
        r"v(?:sqrt|div|mul|add|sub|fn?m\w+)p[sd]\s.*[yz]mm|f(?:sqrt|div|mul|add|ml[as])\s+v\d+\."
    )
    for function in (
        pair_sums.add_pairs,
        criterion.evaluate,
        criterion.gradient,
        hessian.fill_hessian,
        linear.solve,
    ):
        (assembly,) = function.inspect_asm().values()
        figures[f"vector_{function.__name__}"] = len(packed.findall(assembly))
    return figures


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
