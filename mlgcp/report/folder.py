"""The output folder, whose results change all together or not at all."""

import io
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

ALWAYS = ("pcf.nc", "cv.nc", "fit.nc", "correlations.csv", "types.csv", "report.html")
OPTIONAL = ("intervals.nc", "test.nc", "refined.nc", "tables.xlsx", "pairs.csv", "images.csv", "groups.csv")
# Optional files carry this mark, which tells those of an earlier run from a user's own of the same name.
MARK = "mlgcp.write_report"
# A CSV file has no place for a mark, and is known by these columns.
_COLUMNS = {
    "pairs.csv": b'"relative_p_adjusted","relative_verdict","note"',
    "images.csv": b'"type_a","type_b","neighbours","observed","relative"',
    "groups.csv": b'"p_value","p_adjusted","overall_p_value"',
}
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_folder(
    folder: Path, overwrite: bool, optional: Collection[str] = (), inputs: Iterable[str | Path] = ()
) -> list[str]:
    """Refuse a folder that cannot take the results. Returns the earlier results that they would replace."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise NotADirectoryError(f"{nearest} is not a folder, so the results cannot go there.")
    earlier = [name for name in ALWAYS if os.path.lexists(folder / name)]
    earlier += [name for name in OPTIONAL if is_ours(folder / name)]
    blocked = [name for name in earlier if (folder / name).is_dir()]
    blocked += [name for name in optional if name not in earlier and os.path.lexists(folder / name)]
    sources = {Path(source).resolve() for source in inputs}
    blocked += [name for name in earlier if (folder / name).resolve() in sources]
    if blocked:
        raise FileExistsError(
            f"{folder / blocked[0]} is your own, but a result needs that name. Move it, or write elsewhere."
        )
    if earlier and not overwrite:
        raise FileExistsError(
            f"{folder} already holds {', '.join(earlier)}. Choose another folder, or replace "
            f"{'them' if len(earlier) > 1 else 'it'} with overwrite=True (--overwrite)."
        )
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise OSError(f"Nothing can be written in {nearest}: {error.strerror}.") from error
    return earlier


def is_ours(path: Path) -> bool:
    """Whether an optional file came from an earlier report."""
    if not path.is_file():
        return False
    try:
        if path.name in _COLUMNS:
            with path.open("rb") as table:
                return _COLUMNS[path.name] in table.read(100_000)
        if path.suffix == ".xlsx":
            import openpyxl

            return (
                openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True).properties.creator
                == MARK
            )
        import h5netcdf

        with h5netcdf.File(path) as file:
            return file.attrs.get("written_by") == MARK
    except Exception:  # whatever cannot be read is left alone
        return False


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """A scratch folder, whose files take the place of the results in `folder` only if the block succeeds."""
    try:
        with ExitStack() as cleanup:
            for missing in reversed([path for path in (folder, *folder.parents) if not path.exists()]):
                missing.mkdir(exist_ok=True)
                cleanup.callback(_remove_if_empty, missing)
            scratch = Path(tempfile.mkdtemp(prefix=".mlgcp-unfinished-", dir=folder))
            cleanup.callback(shutil.rmtree, scratch, ignore_errors=True)
            yield scratch
            names = sorted(path.name for path in scratch.iterdir())
            for name in names:
                with (scratch / name).open("rb+") as file:
                    os.fsync(file.fileno())
            # Another run may have finished here in the meantime.
            earlier = check_folder(folder, overwrite, set(names) & set(OPTIONAL))
            with _uninterrupted():
                _swap(folder, scratch, earlier, names)
    except OSError as error:
        if not error.errno:  # a refusal, which explains itself
            raise
        raise type(error)(
            f"The results could not be written to {folder}: {os.strerror(error.errno)}. "
            "Nothing there has changed."
        ) from error


def _swap(folder: Path, scratch: Path, earlier: list[str], names: list[str]) -> None:
    # All the old files leave before a new one arrives, so that not even a power cut can mix two runs.
    kept = Path(tempfile.mkdtemp(prefix=".mlgcp-earlier-", dir=folder))
    moves = [(folder / name, kept / name) for name in earlier]
    moves += [(scratch / name, folder / name) for name in names]
    with ExitStack() as undo:
        undo.callback(_remove_if_empty, kept)
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
    shutil.rmtree(kept, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and the like until the block has ended."""
    held: list[int] = []
    with ExitStack() as handlers:
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                before = signal.signal(number, lambda number, _: held.append(number))
                handlers.callback(signal.signal, number, before or signal.SIG_DFL)
        yield
    if held:
        signal.raise_signal(held[0])


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
