"""Timing, in this process or a new one, and the points that are timed."""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pandas as pd

import mlgcp
from studies import ROOT, raw
from studies.pages.store import stored

Result = TypeVar("Result")
Figures = dict[str, float]

LAGS, BANDWIDTH = np.arange(2.0, 99, 4), 2.0


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median wall time in seconds, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def python(code: str, **environment: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True, check=True
    )


def in_new_process(function: Callable[[], Figures], **environment: str) -> Figures:
    """The figures of a function of this package, with the peak memory of its process in GB."""
    name = function.__name__
    code = f"from {function.__module__} import {name}; from {__name__} import _report; _report({name})"
    return json.loads(python(code, **environment).stdout.splitlines()[-1])


def _report(function: Callable[[], Figures]) -> None:
    figures: dict[str, Any] = function()
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        with open("/proc/self/status") as status:  # noqa: PTH123
            peak = next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    elif sys.platform == "win32":
        peak = np.nan
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(figures | {"gb": peak / 1e9}))


def cells(types: int, count: int, images: int) -> pd.DataFrame:
    """Simulated types on a field that is cut into square images, 1,000 units wide."""
    random, rows = np.random.default_rng(0), math.gcd(images, 20)
    model = mlgcp.Model(random.normal(0, 0.5, (types, 3)), [0.5] * types, [30, 50, 80], [40] * types)
    shares, field = np.geomspace(1, 30, types), (0, 1000 * images // rows, 0, 1000 * rows)
    table = mlgcp.simulate(model, field, count * shares / shares.sum(), resolution=20, seed=0).to_frame()
    table["image"] = (table["x"] // 1000 * rows + table["y"] // 1000).astype(int)
    table[["x", "y"]] = (table[["x", "y"]] % 1000).round(2)
    return table


@cache
def forest() -> mlgcp.PointPattern:
    """The 86 species of the census; without it, as many trees simulated from their fitted model."""
    if raw.bci_census_path() is not None:
        return raw.read_bci()
    return mlgcp.simulate(stored("fit_bci86").model, (0, 1000, 0, 500), stored("pcf_bci86")["count"].values)
