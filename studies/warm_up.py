"""Compile every kernel and list the fonts, so that no later run waits for either."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import matplotlib.font_manager  # noqa: F401  (it announces its first search, which must not land on a page)

import mlgcp

_LAGS = [0.02, 0.06, 0.1]


def _model(p: int) -> mlgcp.Model:
    return mlgcp.Model([[1.0]] * p, [0.5] * p, [0.1], [0.1] * p)


def _newton() -> None:
    """The solver is compiled apart for few types and for many, with and without penalties on rows."""
    for p in (3, 30):
        mlgcp.fit(_model(p).pcf(_LAGS), 1, lam=0.1, starts=1, penalty="group")


def _the_rest() -> None:
    points = mlgcp.simulate(_model(3), (0, 1, 0, 1), 300)
    mlgcp.fit(mlgcp.cross_pcf(points, kernel="epanechnikov"), 1, solver="block")
    mlgcp.cross_pcf(points)


def main() -> None:
    os.environ["MLGCP_PROGRESS"] = "0"
    print("Compiling the kernels for this machine, which takes a minute or two the first time.", flush=True)
    # Two processes must not compile one kernel at once, since they would share its cache's index.
    with ProcessPoolExecutor(2) as pool:
        for work in [pool.submit(_newton), pool.submit(_the_rest)]:
            work.result()
    with warnings.catch_warnings(action="ignore"):
        analysis = mlgcp.analyse(mlgcp.simulate(_model(3), (0, 1, 0, 1), 300), q=1)
        mlgcp.refine(analysis, resolution=0.05)


if __name__ == "__main__":
    main()
