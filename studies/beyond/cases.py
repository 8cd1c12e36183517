"""Three real data sets besides BCI: where they are, and how the studies read them."""

import warnings
from functools import cache
from pathlib import Path

import mlgcp

from .. import raw

FILES = {
    "stems": "scbi/scbi.stem3.rdata",
    "species": "scbi/scbi.spptable.csv",
    "elevation": "scbi/scbi_elev.csv",
    "cells": "tnbc/TNBC_pheno.rda",
    "crimes": "chicago/crimes.rda",
    "city": "chicago/Boundaries - City.geojson",
}


def path(name: str) -> Path:
    return raw.data_folder() / FILES[name]


def available(*names: str) -> bool:
    """Whether these files, or by default all, are at hand."""
    return all(path(name).exists() for name in names or FILES)


@cache
def pattern(name: str) -> mlgcp.PointPattern:
    """The "stems", "cells" or "crimes", as their chapters read them."""
    options = {
        "stems": {"window": (0, 400, 0, 640), "min_count": 100},
        "cells": {"type": "Phenotype", "image": "Person"},
        "crimes": {
            "x": "longitude",
            "y": "latitude",
            "type": "primary_type",
            "window": path("city"),
            "min_count": 50,
        },
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlgcp.DataWarning)  # those chapters show them
        return mlgcp.read_points(path(name), **options[name])  # type: ignore[arg-type]
