"""Results as netCDF files: written atomically, and marked with their kind and format version."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from ..analysis.likelihood.result import pack_refinement, unpack_refinement
from ..method.intensity import pack_intensity, unpack_intensity
from ..method.model import pack_model, unpack_model
from ..method.result import pack_fit, unpack_fit
from ..support.files import FORMAT_VERSION, replacing
from ..support.text import named
from ..support.version import __version__

_KINDS: dict[str, tuple[Callable[[Any], xr.Dataset], Callable[[xr.Dataset], Any]]] = {
    "Dataset": (xr.Dataset.drop_encoding, lambda data: data),
    "Model": (pack_model, unpack_model),
    "Fit": (pack_fit, unpack_fit),
    "Intensity": (pack_intensity, unpack_intensity),
    "Refinement": (pack_refinement, unpack_refinement),
}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file, which `load` reads back whole.

    A file already at `path` is replaced only once the new one is complete.

    Parameters
    ----------
    result
        A `Fit`, `Refinement`, `Model` or `Intensity`, or any Dataset, such as those from `cross_pcf`
        and `cross_validate`.
    path
        The file. Missing folders are made.

    Examples
    --------
    >>> import mlgcp, tempfile
    >>> model = mlgcp.Model([[1.0], [0.5]], sigma2=[1, 1], phi=[0.1], psi=[0.02, 0.03])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mlgcp.save(model, f"{folder}/model.nc")
    ...     mlgcp.load(f"{folder}/model.nc") == model
    True
    """
    if (kind := "Dataset" if isinstance(result, xr.Dataset) else type(result).__name__) not in _KINDS:
        raise TypeError(f"cannot save {named(type(result))}: give one of {', '.join(_KINDS)}")
    data = _KINDS[kind][0](result)
    marks = {"format_version": FORMAT_VERSION, "format_kind": kind}
    data = data.assign_attrs({"mlgcp_version": __version__} | data.attrs | marks)
    # Millions of estimates would take seconds to compress, and lose only a fifth of their size.
    packed = {
        name: {"zlib": True, "shuffle": True}
        for name, variable in data.data_vars.items()
        if variable.size > 256
        and (variable.dtype.kind in "biu" or (variable.dtype.kind == "f" and variable.size < 1e6))
    }
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        # Made in memory first, because HDF5 crashes the process when a disk fills under it.
        scratch.write_bytes(data.to_netcdf(engine="h5netcdf", encoding=packed))


def load(path: str | os.PathLike[str]) -> Any:
    """Read a file that `save` wrote, and return the same kind of object as was saved.

    Examples
    --------
    >>> import mlgcp, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     mlgcp.save(mlgcp.example_pcf(), f"{folder}/pcf.nc")
    ...     mlgcp.load(f"{folder}/pcf.nc").g.shape
    (9, 9, 25)
    """
    if not Path(path).is_file():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        data = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False).drop_encoding()
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, or is not a netCDF-4 file: {error}") from error
    version, kind = data.attrs.pop("format_version", None), data.attrs.pop("format_kind", None)
    if version is None:
        raise ValueError(f"{path} has no format version, so mlgcp did not write it: open it with xarray")
    if version != FORMAT_VERSION or kind not in _KINDS:
        raise ValueError(
            f"{path} has format version {version} ({kind}), but mlgcp {__version__} reads version "
            f"{FORMAT_VERSION}: upgrade mlgcp"
        )
    return _KINDS[kind][1](data)
