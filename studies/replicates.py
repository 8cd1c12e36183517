"""Runs an experiment on each simulated pattern of a study, and stacks what it returns."""

import os
import warnings
from collections.abc import Callable, Mapping
from typing import Any, TypedDict, Unpack

import numpy as np
import xarray as xr

import mlgcp
from mlgcp.support.checks import whole
from mlgcp.support.tasks import run_tasks

from .paper import designs
from .recipe import recipe

ON_THE_EDGE = ".*on the edge of the grid"  # how `mlgcp.select` warns


class Where(TypedDict, total=False):
    """Where the work is done and kept. None of it changes a result."""

    workers: int | None
    scheduler: str | None
    checkpoint: str | os.PathLike[str] | None


def run_replicates(
    experiment: Callable[[int], xr.Dataset], replicates: int, **where: Unpack[Where]
) -> xr.Dataset:
    """``experiment(replicate)`` for each replicate, along the dimension ``replicate``."""
    numbers = range(whole("replicates", replicates, 2))  # a Monte Carlo error needs two
    with warnings.catch_warnings():
        # Each study records which fits converged and what was chosen, and its chapter reports that.
        warnings.simplefilter("ignore", mlgcp.ConvergenceWarning)
        warnings.filterwarnings("ignore", ON_THE_EDGE)
        results = run_tasks(experiment, numbers, label="Patterns", settings=recipe(experiment), **where)
    variables = {}
    for name, first in results[0].items():
        values = np.array([result[name].values for result in results])
        compact = {"f": np.float32, "i": np.int32}.get(values.dtype.kind, values.dtype)
        variables[name] = (("replicate", *first.dims), values.astype(compact))
    return xr.Dataset(variables, {"replicate": list(numbers), **results[0].coords}, results[0].attrs)


def tabulate(rows: Mapping[Any, Mapping[str, Any]], *dims: str) -> xr.Dataset:
    """Outcomes that were collected in nested loops, with a dimension for each loop.

    An outcome is a number, or the vector that `designs.errors` gives.
    """
    keys = [key if isinstance(key, tuple) else (key,) for key in rows]
    coords = {dim: list(dict.fromkeys(key[n] for key in keys)) for n, dim in enumerate(dims)}
    table = xr.Dataset(coords=coords)
    for name, first in next(iter(rows.values())).items():
        shape = (*map(len, coords.values()), *np.shape(first))
        table[name] = (*dims, "entry")[: len(shape)], np.reshape([row[name] for row in rows.values()], shape)
    return designs.with_measures(table) if "entry" in table.dims else table


def fitting_seed(seed: int, replicate: int) -> int:
    """Seeds a replicate's folds and starts, apart from its points and from the other replicates."""
    return int(np.random.SeedSequence(seed, spawn_key=(replicate,)).generate_state(1)[0])
