"""How often the test of fit finds a model that is wrong. Its size is measured in `intervals`."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import mlgcp
from mlgcp.support.tasks import run_tasks
from mlgcp.support.warnings import silenced

from ..paper import designs

_ANGLES = np.linspace(0, 2 * np.pi, 20, endpoint=False)
P20 = mlgcp.Model(
    alpha=0.7 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]),
    sigma2=np.full(20, 0.5),
    phi=[0.04, 0.08],
    psi=np.full(20, 0.04),
)


class Fault(NamedTuple):
    """A truth, the q that is fitted to it, and a distance within which no two points of type 5 may lie."""

    truth: mlgcp.Model
    counts: int
    q: int
    hard_core: float = 0.0


FAULTS = {
    "one factor too few": Fault(designs.P5, designs.COUNTS, 1),
    "hard core of 0.005": Fault(designs.P5, designs.COUNTS, 2, 0.005),
    "hard core of 0.01": Fault(designs.P5, designs.COUNTS, 2, 0.01),
    "hard core of 0.02, 20 types": Fault(P20, 400, 2, 0.02),
}
INHIBITED = "5"


def run(
    replicates: Mapping[str, int],
    draws: int,
    seed: int = 0,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Path | None = None,
) -> xr.Dataset:
    """`outcome` over ``case``, for the given number of patterns with each fault."""
    cases = [(name, index) for name, count in replicates.items() for index in range(count)]
    found = run_tasks(
        partial(outcome, draws=draws, seed=seed),
        cases,
        workers=workers,
        scheduler=scheduler,
        label="patterns",
        checkpoint=checkpoint,
        settings=(draws, seed),
    )
    return xr.Dataset({name: ("case", [row[name] for row in found]) for name in found[0]})


def example(name: str, index: int, draws: int, seed: int = 0) -> xr.Dataset:
    """The test of one pattern with the named fault."""
    fault = FAULTS[name]
    rng = np.random.default_rng((seed, list(FAULTS).index(name), index))
    points = mlgcp.simulate(fault.truth, designs.WINDOW, fault.counts, seed=rng)
    if fault.hard_core:
        points = inhibit(points, INHIBITED, fault.hard_core, rng)
    with silenced():
        return mlgcp.envelope_test(mlgcp.analyse(points, q=fault.q), draws, seed=index)


def outcome(case: tuple[str, int], draws: int, seed: int = 0) -> dict[str, str | float]:
    test = example(*case, draws, seed)
    return {
        "fault": case[0],
        "p_value": float(test["p_value"]),
        "rank_length_p_value": float(test["rank_length_p_value"]),
        "misfits": int(np.triu(test["misfit"]).sum()),
        "inhibited_named": int(test["misfit"].loc[INHIBITED, INHIBITED]),
        "worst": float(abs(test["deviation"]).max()),
        "failed": test.attrs["failed"],
    }


def inhibit(
    points: mlgcp.PointPattern, label: str, distance: float, rng: np.random.Generator
) -> mlgcp.PointPattern:
    """Matérn's second thinning of one type: of two points within `distance`, the younger dies."""
    own = rng.permutation(np.flatnonzero(points.codes == points.labels.index(label)))
    close = KDTree(np.column_stack([points.x, points.y])[own]).query_pairs(distance, output_type="ndarray")
    kept = np.delete(np.arange(len(points)), own[close.max(axis=1)])
    return mlgcp.PointPattern(points.x[kept], points.y[kept], points.types[kept], points.window)


def rate(events: pd.Series | xr.DataArray) -> str:
    """A count of events, with an exact 95% interval for their probability."""
    from scipy.stats import binomtest

    count, trials = int(events.sum()), events.size
    low, high = binomtest(count, trials).proportion_ci()
    return f"{count} of {trials} ({100 * low:.0f}–{high:.0%})"
