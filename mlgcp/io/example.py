"""The estimate of g that ships with the package."""

from importlib.resources import as_file, files

import xarray as xr

from .storage import load


def example_pcf() -> xr.Dataset:
    """The cross pair correlation functions of nine tree species on Barro Colorado Island, Panama.

    They were computed by `cross_pcf` from the first census of the 50 ha plot, with a trend on 13 soil and
    terrain covariates, at lags of 2, 6, ... 98 m with a half-width of 2 m. The census is the work of
    Condit, Pérez, Aguilar, Lao, Foster and Hubbell (doi:10.15146/5xcp-0d46); the attributes give full credit.

    Examples
    --------
    >>> example_pcf().g.shape
    (9, 9, 25)
    """
    with as_file(files(__package__) / "pcf_bci9.nc") as path:
        return load(path)
