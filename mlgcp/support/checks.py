"""Checks of arguments and of sizes, with errors that name the cause."""

from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .messages import listed, named

Floats = NDArray[np.float64]

MAX_POINTS = 50_000_000
MAX_TYPES = 2_000
MAX_LAGS = 10_000
MAX_PAIRS = 2_000_000_000_000
MAX_ESTIMATES = 100_000_000

_LIMITS = {
    "points": (MAX_POINTS, "points", "Analyse a part of the window, or a random sample of the points."),
    "types": (
        MAX_TYPES,
        "types",
        "Check that the type column does not hold identifiers or measurements; "
        "if it is right, merge types or leave out the rare ones with min_count= (--min-count).",
    ),
    "lags": (MAX_LAGS, "lags", "Use fewer lags: 25 to 50 usually suffice."),
    "pairs": (
        MAX_PAIRS,
        "pairs of points within the longest lag",
        "Shorten the longest lag (half the lag leaves a quarter of the pairs), or sample the points.",
    ),
    "cells": (
        MAX_ESTIMATES,
        "values of g (types squared times lags)",
        "Use fewer lags, or leave out rare types with min_count= (--min-count).",
    ),
}


def finite_array(name: str, values: ArrayLike, ndim: int = 1) -> Floats:
    """A new float array of finite numbers; a scalar counts as one value."""
    try:
        array = np.array(values, dtype=np.float64, ndmin=min(ndim, 1), order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if array.ndim != ndim:
        raise ValueError(f"{name} must have {ndim} dimension(s), but has shape {array.shape}")
    if bad := np.count_nonzero(~np.isfinite(array)):
        raise ValueError(f"{name} must be finite, but holds {bad} NaN or infinite value(s)")
    return array


def number(name: str, value: object, low: float = 0.0, high: float = np.inf) -> float:
    """A finite number in [low, high]."""
    if isinstance(value, np.ndarray) or hasattr(value, "dims"):
        value = np.asarray(value)[()]
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if float(value) < low == 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be {allowed}, but is {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value, -np.inf)) <= 0:
        raise ValueError(f"{name} must be positive, but is {value}")
    return checked


def whole(name: str, value: object, low: int = 0, high: float = np.inf) -> int:
    if not (checked := number(name, value, low, high)).is_integer():
        raise ValueError(f"{name} must be a whole number, but is {value}")
    if checked > 2.0**63:  # netCDF could not record it
        raise ValueError(f"{name} must be at most 2**63, but is {value}")
    return int(value) if isinstance(value, Integral) else int(checked)  # a float would round a long seed


def sorted_values(name: str, values: ArrayLike, high: float = np.inf) -> Floats:
    """One value or several in [0, high], sorted and without repeats."""
    distinct = np.unique(finite_array(name, values))
    if distinct.size == 0:
        raise ValueError(f"{name} is empty: give at least one value")
    for end in distinct[[0, -1]]:
        number(name, end, 0, high)
    return distinct


def instance(name: str, value: object, kind: type, hint: str = "") -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {named(kind)}{hint}, not {named(type(value))}")


def known_types(wanted: Iterable[str], types: Collection[str], holder: str) -> None:
    if unknown := [label for label in dict.fromkeys(wanted) if label not in types]:
        raise ValueError(f"the {holder} has no type {listed(unknown)}; its types are {listed(types, 12)}")


def one_of(name: str, value: str, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def increasing_lags(lags: ArrayLike) -> Floats:
    checked = finite_array("lags", lags)
    if checked.size == 0:
        raise ValueError("lags is empty: give at least one lag")
    if np.any(np.diff(checked) <= 0):
        raise ValueError("lags must be sorted in strictly increasing order")
    if checked[0] <= 0:
        raise ValueError(f"lags must be positive, but the first is {checked[0]:g}")
    return checked


def enforce(what: str, amount: float) -> None:
    """Refuse too many "points", "types", "lags", "pairs" or "cells", and say what to change."""
    limit, noun, advice = _LIMITS[what]
    if amount > limit:
        raise ValueError(f"There are {amount:,.0f} {noun}, and the limit is {limit:,}. {advice}")
