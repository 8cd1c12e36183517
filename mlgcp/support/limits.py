"""Sizes past which we refuse at once, rather than run for hours or out of memory."""

MAX_POINTS = 50_000_000
MAX_TYPES = 2_000
MAX_LAGS = 10_000
MAX_PAIRS = 2_000_000_000_000
MAX_ESTIMATES = 100_000_000
MAX_LOADINGS = 20_000  # the Hessian then takes about 1 GB
MAX_LAYER_VALUES = 100_000_000
MAX_CATEGORIES = 100
MAX_FIELD_CELLS = 2**25
MAX_FIELD_VALUES = 2**29
MAX_MAP_VALUES = 20_000_000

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


def enforce(what: str, amount: float) -> None:
    """Refuse too many "points", "types", "lags", "pairs" or "cells", and say what to change."""
    limit, noun, advice = _LIMITS[what]
    if amount > limit:
        raise ValueError(f"There are {amount:,.0f} {noun}, and the limit is {limit:,}. {advice}")
