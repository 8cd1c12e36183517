"""Results change all together or not at all, and a user's own files never do."""

import errno
from pathlib import Path

import pytest
import xarray as xr

import mlgcp
from mlgcp.report.folder import ALWAYS, MARK, check_folder, staged


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def write(folder, text, overwrite=True):
    with staged(folder, overwrite) as scratch:
        for name in ALWAYS:
            (scratch / name).write_text(text)


@pytest.fixture
def used(tmp_path):
    """A folder with an earlier run's results, its intervals among them, and two files of the user's."""
    write(tmp_path, "old")
    mlgcp.save(xr.Dataset(attrs={"written_by": MARK}), tmp_path / "intervals.nc")
    mlgcp.save(xr.Dataset(), tmp_path / "test.nc")
    (tmp_path / "tables.xlsx").write_text("mine")
    return tmp_path


def test_replaces_results_removes_stale_ones_and_keeps_the_rest(used):
    own = {name: contents(used)[name] for name in ("test.nc", "tables.xlsx")}
    write(used, "new")
    assert contents(used) == dict.fromkeys(ALWAYS, b"new") | own


def test_replaces_only_on_request_even_if_results_appear_midway(used):
    before = contents(used)
    with pytest.raises(FileExistsError, match=r"already holds pcf\.nc.*intervals\.nc\. .*--overwrite"):
        write(used, "new", overwrite=False)
    assert contents(used) == before


@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError(errno.ENOSPC, "No space left on device")])
def test_a_failure_changes_nothing(used, error):
    before = contents(used)
    for folder in (used, used / "new" / "deeper"):
        with pytest.raises((KeyboardInterrupt, OSError)), staged(folder, True) as scratch:
            (scratch / "pcf.nc").write_text("new")
            raise error
    assert contents(used) == before


@pytest.mark.parametrize("failing", range(13))
def test_a_failure_at_any_move_is_undone(used, monkeypatch, failing):
    before, moves, real = contents(used), iter(range(100)), Path.replace

    def replace(source, target):
        if next(moves) == failing:
            raise PermissionError("open in another program")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(PermissionError):
        write(used, "new")
    assert contents(used) == before


@pytest.mark.parametrize("last", range(13))
def test_ctrl_c_after_any_move_is_undone(used, monkeypatch, last):
    before, moves, real = contents(used), iter(range(100)), Path.replace

    def replace(source, target):
        real(source, target)
        if next(moves) == last:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write(used, "new")
    assert contents(used) == before


def test_results_are_made_with_ordinary_permissions(tmp_path):
    """On Windows a file inherits them from the folder in which it is made, and keeps them when it moves."""
    (tmp_path / "ordinary").mkdir()
    with staged(tmp_path, False) as scratch:
        assert scratch.stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_never_takes_the_name_of_a_users_file(used):
    with pytest.raises(FileExistsError, match=r"test\.nc is your own"):
        check_folder(used, True, optional=["test.nc"])
    with pytest.raises(FileExistsError, match=r"types\.csv is your own"):
        check_folder(used, True, inputs=[used / ".." / used.name / "types.csv"])
    (used / "fit.nc").unlink()
    (used / "fit.nc").mkdir()
    with pytest.raises(FileExistsError, match=r"fit\.nc is your own"):
        check_folder(used, True)


@pytest.mark.parametrize("name", ["tables.xlsx", "tables.xlsx/below"])
def test_a_file_is_no_folder(used, name):
    with pytest.raises(NotADirectoryError, match=r"tables\.xlsx is not a folder"):
        check_folder(used / name, True)
