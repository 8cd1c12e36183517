"""Three real data sets besides BCI: where they are, whose they are, and how their results are kept."""

import warnings
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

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


def packed(analysis: mlgcp.Analysis, **tables: pd.DataFrame) -> xr.Dataset:
    """An analysis's words and loadings, and some tables, as one result that holds no points."""
    model, pattern = analysis.fit.model, analysis.pattern
    variables = {
        f"{name}.{column}": (f"{name}_row", values.to_numpy(float if values.dtype.kind in "biuf" else str))
        for name, table in (tables | {"types": model.to_frame().join(pattern.counts).reset_index()}).items()
        for column, values in table.items()
    }
    about = {
        "reading": str(pattern.reading or ""),
        "method": "\n".join(analysis.method),
        "cautions": "\n".join(analysis.cautions),
        "close_by": analysis.pcf.attrs["close_by"][1],
        "q": analysis.choice.q,
    }
    return xr.Dataset(variables, attrs=about)


def unpacked(result: xr.Dataset, name: str) -> pd.DataFrame:
    """One of the tables that were `packed`."""
    columns = (str(key).partition(".") for key in result)
    return pd.DataFrame(
        {column: result[f"{table}.{column}"].values for table, _, column in columns if table == name}
    )
