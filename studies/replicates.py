"""Runs one function on each simulated pattern of a study, and stacks what it returns."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypedDict, Unpack

import joblib
import numpy as np
import xarray as xr

import mlgcp
from mlgcp.support.checks import whole
from mlgcp.support.tasks import run_tasks

from .paper import designs

Variables = dict[str, tuple[tuple[str, ...], Any]]  # name: (dimensions, values)


class Where(TypedDict, total=False):
    """Where the work is done and kept. None of it changes a result."""

    workers: int | None
    scheduler: str | None
    checkpoint: str | os.PathLike[str] | None


def run_replicates(
    function: Callable[..., Variables],
    replicates: int,
    settings: Mapping[str, Any],
    coords: Mapping[str, Any],
    **where: Unpack[Where],
) -> xr.Dataset:
    """``function(replicate, **settings)`` for each replicate, along the dimension ``replicate``."""
    numbers = range(whole("replicates", replicates, 2))  # a Monte Carlo error needs two
    code = [Path(file).read_bytes() for file in (function.__code__.co_filename, designs.__file__)]
    with warnings.catch_warnings():
        # Each study records which fits converged, and its chapter reports that.
        warnings.simplefilter("ignore", mlgcp.ConvergenceWarning)
        results = run_tasks(
            partial(function, **settings),
            numbers,
            label="Patterns",
            settings=(function.__name__, dict(settings), joblib.hash(code)),
            **where,
        )
    variables = {}
    for name, (dims, _) in results[0].items():
        values = np.array([result[name][1] for result in results])
        compact = {"f": np.float32, "i": np.int32}.get(values.dtype.kind, values.dtype)
        variables[name] = (("replicate", *dims), values.astype(compact))
    return xr.Dataset(variables, {"replicate": list(numbers), **coords})


def fitting_seed(seed: int, replicate: int) -> int:
    """Seeds a replicate's folds and starts, apart from its points and from the other replicates."""
    return int(np.random.SeedSequence(seed, spawn_key=(replicate,)).generate_state(1)[0])


def nested(results: list[Any], *shape: int) -> np.ndarray:
    """Results that were collected in nested loops, with an axis for each loop."""
    return np.reshape(results, (*shape, *np.shape(results[0])))
