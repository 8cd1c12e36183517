"""Results on disk, each stamped with the settings that made it."""

import json
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
from PIL import Image

import mlgcp
from mlgcp.support.atomic import replacing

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
        old, new = self.committed / filename, self.output / filename
        is_stored = settings_of(old) == settings
        if is_stored and not self.recompute:
            return old, "stored"
        if settings_of(new) == settings and (self.recompute is not True or not (computable or is_stored)):
            source = "reused"
        elif computable:
            self.output.mkdir(parents=True, exist_ok=True)
            with replacing(new) as scratch:
                write(scratch, json.dumps(settings, sort_keys=True))
            shutil.rmtree(self.checkpoint(new.stem), ignore_errors=True)
            source = "computed"
        elif is_stored:
            return old, "kept"
        else:
            made_with = settings_of(old) or {}
            changed = [key for key in settings if made_with.get(key) != settings[key] and key != "code"]
            raise OSError(
                f"No stored {filename} was made with these settings ({', '.join(changed) or 'the code'}), "
                "and computing it needs the raw data. `make data` says where to get them; MLGCP_DATA names "
                "their folder."
            )
        if self.overwrite:
            with replacing(old) as scratch:
                shutil.copyfile(new, scratch)
        return new, source
