"""Waits that are timed in new processes and by public calls only, so that any checkout can be measured."""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import mlgcp
from studies import RESULTS, ROOT

from .measure import Figures, cells, timed

_CV = """
import sys, time, mlgcp
pcf = mlgcp.load(sys.argv[1])
mlgcp.cross_validate(pcf, q=2, lam=1, xi=0.5)
start = time.perf_counter()
mlgcp.cross_validate(pcf, q=range(11), xi=0.5)
print(time.perf_counter() - start)
"""


def first_command(checkout: Path) -> float:
    """As on a new machine, with no compiled kernels and no list of fonts."""
    with tempfile.TemporaryDirectory() as empty:
        return _command(checkout, _csv(5, 2000), NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty)


def command30(checkout: Path) -> float:
    _compile(checkout)
    return _command(checkout, _csv(30, 200_000))


def command300(checkout: Path) -> float:
    _compile(checkout)
    return _command(checkout, _csv(300, 400_000))


def images1000(checkout: Path) -> float:
    """2 million cells of 20 types."""
    _compile(checkout)
    return _command(checkout, _cells_csv(), "--image", "image", "--window", "0", "1000", "0", "1000")


def cv86(checkout: Path) -> float:
    return float(_python(checkout, "-c", _CV, str(RESULTS / "pcf_bci86.nc")))


WAITS = {wait.__name__: wait for wait in (first_command, command30, command300, images1000, cv86)}


def commands() -> Figures:
    return {wait.__name__: wait(ROOT) for wait in (first_command, command30, command300)}


def beside(other: Path, names: list[str], turns: int = 3) -> None:
    """Medians over several turns each, since a shared machine's speed drifts."""
    print(f"{'seconds':16}{'other':>8}{'this':>8}{'ratio':>8}", flush=True)
    for name in names:
        seconds = [[WAITS[name](checkout) for checkout in (other, ROOT)] for _ in range(turns)]
        theirs, ours = np.median(seconds, axis=0)
        print(f"{name:16}{theirs:8.2f}{ours:8.2f}{theirs / ours:8.2f}", flush=True)


@cache
def _compile(checkout: Path) -> None:
    _command(checkout, _csv(30, 20_000))


def _command(checkout: Path, csv: str, *options: str, **environment: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "points.csv")).write_text(csv)
        arguments = "-m", "mlgcp", "analyse", str(file), "--out", str(Path(folder, "results")), "--overwrite"
        return timed(lambda: _python(checkout, *arguments, *options, **environment))[0]


@cache
def _csv(types: int, points: int) -> str:
    """Types that share three factors, the commonest ten times as common as the rarest."""
    random = np.random.default_rng(0)
    alpha, shares = random.normal(0, 0.4, (types, 3)), np.geomspace(1, 10, types)
    model = mlgcp.Model(alpha, [0.5] * types, [10, 25, 50], random.uniform(5, 20, types))
    pattern = mlgcp.simulate(model, (0, 1000, 0, 1000), points * shares / shares.sum(), seed=0)
    return pattern.to_frame().round(2).to_csv(index=False)


@cache
def _cells_csv() -> str:
    return cells(20, 2_000_000, 1000).to_csv(index=False)


def _python(checkout: Path, *arguments: str, **environment: str) -> str:
    environment = os.environ | environment | {"PYTHONPATH": str(checkout)}
    command = [sys.executable, *arguments]
    ended = subprocess.run(command, cwd=checkout, env=environment, capture_output=True, text=True)
    if ended.returncode:
        raise RuntimeError(f"the code in {checkout} failed:\n{ended.stderr}")
    return ended.stdout
