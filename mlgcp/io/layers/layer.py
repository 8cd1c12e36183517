"""A layer, and its values as categories."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...space.pattern import as_label

Layers = list[xr.DataArray]


def layer(name: object, values: Any, x: Any, y: Any, crs: str | None = None) -> xr.DataArray:
    return xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), str(name), {"crs": crs})


def as_categories(values: Any) -> Any:
    """Values as text, empty where they are missing."""
    codes, distinct = pd.factorize(np.ravel(values))
    return np.array([*map(as_label, distinct), ""], dtype=object)[codes].reshape(np.shape(values))
