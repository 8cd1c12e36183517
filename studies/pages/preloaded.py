"""What notebooks would each wait for, loaded once by the process from which their kernels are copied."""

# ruff: noqa: F401
import gc
from contextlib import suppress

import h5netcdf
import ipykernel.kernelapp
import numba
import papermill  # a copy imports the main module again
import scipy.cluster.hierarchy
import scipy.stats

import mlgcp.report.write

with suppress(ImportError):  # xarray looks for these
    import dask.array
    import distributed

numba.njit(lambda: 0)()  # numba loads the rest of itself on first use
gc.freeze()  # else every search for garbage goes through the libraries' million objects
