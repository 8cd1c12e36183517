"""How often the test of fit finds a model that is wrong. Its size is measured in `intervals`."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

import mlgcp
from mlgcp.support.messages import silenced
from mlgcp.support.tasks import run_tasks

from ..recipe import recipe
from ..replicates import Where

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


INHIBITED = "5"
Test = Callable[[str, int], xr.Dataset]  # the envelope test of the pattern with a fault's name and a number


def run(test: Test, replicates: Mapping[str, int], **where: Unpack[Where]) -> xr.Dataset:
    """`outcome` over ``case``, for the given number of patterns with each fault."""
    cases = [(name, index) for name, count in replicates.items() for index in range(count)]
    one = partial(outcome, test)
    found = run_tasks(one, cases, label="patterns", settings=recipe(one), **where)
    return xr.Dataset({name: ("case", [row[name] for row in found]) for name in found[0]})


def outcome(experiment: Test, case: tuple[str, int]) -> dict[str, str | float]:
    with silenced():
        test = experiment(*case)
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
