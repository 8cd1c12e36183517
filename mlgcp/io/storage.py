"""Results as netCDF files: written atomically, and marked with their kind and format version."""

import os
from collections.abc import Callable
from importlib.resources import as_file, files
from pathlib import Path
from typing import Any

import xarray as xr

from ..analysis.results import pack_refinement, unpack_refinement
from ..method.fitting import pack_fit, unpack_fit
from ..method.intensity import pack_intensity, unpack_intensity
from ..method.model import pack_model, unpack_model
from ..support.atomic import replacing
from ..support.messages import named
from ..support.version import FORMAT_VERSION, __version__
from .analyses import pack_analysis, pack_pattern, unpack_analysis, unpack_pattern

_KINDS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "Dataset": (xr.Dataset.drop_encoding, lambda data: data),
    "Model": (pack_model, unpack_model),
    "Fit": (pack_fit, unpack_fit),
    "Intensity": (pack_intensity, unpack_intensity),
    "Refinement": (pack_refinement, unpack_refinement),
    "PointPattern": (pack_pattern, unpack_pattern),
    "Analysis": (pack_analysis, unpack_analysis),  # in several groups
}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to a netCDF file, which `load` reads back whole.

    A file already at `path` is replaced only once the new one is complete.

    Parameters
    ----------
    result
        An `Analysis`, `Fit`, `Refinement`, `Model`, `Intensity` or `PointPattern`, or any Dataset, such as
        those from `cross_pcf` and `cross_validate`. The file of an analysis holds **every point and the
        covariates**, so share it only if you may share those.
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
    packed = _KINDS[kind][0](result)
    groups = packed if kind == "Analysis" else {"/": packed}
    marks = {"format_version": FORMAT_VERSION, "format_kind": kind}
    groups["/"] = groups["/"].assign_attrs({"mlgcp_version": __version__} | groups["/"].attrs | marks)
    encoding = {name: _compression(data) for name, data in groups.items()}
    path = Path(path)
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder: give the name of a file")
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as scratch:
        # Made in memory first, because HDF5 crashes the process when a disk fills under it.
        scratch.write_bytes(xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf", encoding=encoding))


def _compression(data: xr.Dataset) -> dict[Any, dict[str, bool]]:
    # Millions of estimates would take seconds to compress, and lose only a fifth of their size.
    return {
        name: {"zlib": True, "shuffle": True}
        for name, variable in data.data_vars.items()
        if variable.size > 256
        and (variable.dtype.kind in "biu" or (variable.dtype.kind == "f" and variable.size < 1e6))
    }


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
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            groups = {node.path: node.to_dataset(False).load().drop_encoding() for node in tree.subtree}
    except PermissionError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, or is not a netCDF-4 file: {error}") from error
    data = groups["/"]
    version, kind = data.attrs.pop("format_version", None), data.attrs.pop("format_kind", None)
    if version is None:
        raise ValueError(f"{path} has no format version, so mlgcp did not write it: open it with xarray")
    if version != FORMAT_VERSION or kind not in _KINDS:
        raise ValueError(
            f"{path} has format version {version} ({kind}), but mlgcp {__version__} reads version "
            f"{FORMAT_VERSION}: upgrade mlgcp"
        )
    return _KINDS[kind][1](groups if kind == "Analysis" else data)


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
