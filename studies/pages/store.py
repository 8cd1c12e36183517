"""Results on disk, each stamped with the settings that made it."""

import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from PIL import Image

import mlgcp
from mlgcp.support.files import replacing

from .. import RESULTS
from ..recipe import remember

STAMP = "made_with"


def stored(name: str) -> Any:
    """The committed, full-size result ``data/results/NAME.nc``."""
    return load(RESULTS / f"{name}.nc")


def load(path: Path) -> Any:
    return remember(mlgcp.load(path), _stamp(path))


def settings_of(path: Path | str) -> dict[str, Any] | None:
    """The settings that a file (or the committed result of that name) was made with; None if it has none."""
    if isinstance(path, str):
        path = RESULTS / f"{path}.nc"
    stamp = _stamp(path) if path.exists() else None
    return None if stamp is None else json.loads(stamp)


def _stamp(path: Path) -> str | None:
    if path.suffix == ".png":
        with Image.open(path) as picture:
            return picture.info.get(STAMP)
    with h5netcdf.File(path, "r") as file:
        return file.attrs.get(STAMP)


def plain(value: Any) -> Any:
    """Settings as JSON holds them. A result that is an input counts by its own settings."""
    if isinstance(value, xr.Dataset):
        if STAMP not in value.attrs:
            raise ValueError("A dataset among the settings must itself be a stored result")
        return json.loads(value.attrs[STAMP])
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | xr.DataArray):
        return plain(np.asarray(value).tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.12g}")  # the last digits of a computed grid differ between processors
    return value


def write_result(result: Any, path: Path, stamp: str) -> None:
    mlgcp.save(result, path)
    with h5netcdf.File(path, "a") as file:
        file.attrs[STAMP] = stamp


@dataclass(frozen=True)
class Store:
    """Finds a result made with given settings, or has it made.

    ``recompute=True`` reuses nothing; ``"resume"`` reuses only what is in the output folder. New results
    go to the output folder, and replace the committed ones only with ``overwrite``.
    """

    output: Path
    recompute: bool | str = False
    overwrite: bool = False
    committed: Path = RESULTS

    def __post_init__(self) -> None:
        if self.output.resolve() == self.committed.resolve():
            raise ValueError("output must not be data/results: to replace its files, set overwrite to true")

    def checkpoint(self, name: str) -> Path:
        return self.output / "checkpoints" / name

    def obtain(
        self, filename: str, write: Callable[[Path, str], None], settings: Mapping[str, Any], computable: bool
    ) -> tuple[Path, str]:
        """The file and its source: "stored", "reused", "computed", or "kept" for want of raw data."""
        wanted = plain(settings)
        old, new = self.committed / filename, self.output / filename
        is_stored = settings_of(old) == wanted
        if is_stored and not self.recompute:
            return old, "stored"
        if settings_of(new) == wanted and (self.recompute is not True or not (computable or is_stored)):
            source = "reused"
        elif computable:
            self.output.mkdir(parents=True, exist_ok=True)
            with replacing(new) as scratch:
                write(scratch, json.dumps(wanted, sort_keys=True))
            shutil.rmtree(self.checkpoint(new.stem), ignore_errors=True)
            source = "computed"
        elif is_stored:
            return old, "kept"
        else:
            made_with = settings_of(old) or {}
            changed = ", ".join(key for key in wanted if made_with.get(key) != wanted[key])
            raise OSError(
                f"No stored {filename} was made with these settings ({changed}), and computing it needs the "
                "raw data. `make data` says where to get them; MLGCP_DATA names their folder."
            )
        if self.overwrite:
            with replacing(old) as scratch:
                shutil.copyfile(new, scratch)
        return new, source
