"""Whatever a reader edits in an experiment must change the key under which its result is kept."""

import importlib
import json
import linecache
import sys

import pytest

from studies.paper import designs
from studies.recipe import recipe

CELL = """
import numpy as np
import pandas as pd
import mlgcp
from dataclasses import dataclass, field
from functools import cache, partial, wraps
from typing import NamedTuple
from studies.pages.store import stored
from studies.paper import designs

truth, lags, workers, unused = designs.P5, np.linspace(0.01, 0.25, 25), 1, 0
pcf, points, table = stored("pcf_bci9"), "a global that a local hides", pd.DataFrame({"a": [7]})

class Base:
    offset = 3

    def __call__(self):
        return self.offset + 11

class Thinning(Base):
    @property
    def share(self):
        return 0.5

    @staticmethod
    def floor():
        return 13

@dataclass
class Options:
    starts: list = field(default_factory=lambda: [17])

class Point(NamedTuple):
    x: float = 19.0

def twice(function):
    return wraps(function)(lambda *given: function(*given) * 2)

@cache
@twice
def helper(points, width=0.005):
    return mlgcp.cross_pcf(points, lags=lags, bandwidth=width, workers=workers)

def experiment(replicate, counts):
    from studies.paper.designs import lam_grid

    points = mlgcp.simulate(truth, (0, 1, 0, 1), counts), designs.pattern(truth, replicate)
    return [helper(points) for _ in pcf.lag], thinning(), Options(), Point(), table, lam_grid(), experiment

thinning = Thinning()
bound = partial(experiment, counts=1000)
compute = lambda: bound(0)
"""


def key(old="", new=""):
    assert old in CELL
    source, names = CELL.replace(old, new), {"__name__": "__main__"}
    linecache.cache["<cell>"] = (len(source), None, source.splitlines(True), "<cell>")  # as IPython does
    exec(compile(source, "<cell>", "exec"), names)
    return recipe(names["compute"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("designs.P5", "designs.P10"),
        ("designs.P5", "mlgcp.Model(2 * designs.P5.alpha, [1] * 5, designs.P5.phi, designs.P5.psi)"),
        ("0.25, 25", "0.2, 25"),
        ("width=0.005", "width=0.01"),
        ("bandwidth=width", "bandwidth=width, kernel='epanechnikov'"),
        ("(0, 1, 0, 1)", "(0, 2, 0, 1)"),
        ("counts=1000", "counts=500"),
        ('"pcf_bci9")', '"pcf_bci9").isel(lag=slice(1, None))'),
        ("class Base", "pcf.g[0, 0, 0] = 1\nclass Base"),
        ("[7]", "[8]"),
        ("offset = 3", "offset = 4"),
        ("+ 11", "+ 12"),
        ("return 0.5", "return 0.6"),
        ("return 13", "return 14"),
        ("[17]", "[18]"),
        ("19.0", "20.0"),
        ("* 2)", "* 3)"),
        ("= Thinning()", "= Thinning(); thinning.offset = 5"),
    ],
)
def test_an_edit_changes_the_key(old, new):
    assert key(old, new) != key()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("25), 1, 0", "25), 8, 5"),
        ("counts):\n", 'counts: int):  # a comment\n    """And a docstring."""\n\n'),
        ("    points = mlgcp", "    points: NamedTuple = mlgcp"),  # 3.14 does not count this name as read
        ("0.25, 25", "0.25 + 1e-16, 25"),
        ("a local hides", "is never read"),
    ],
)
def test_what_cannot_change_the_result_does_not(old, new):
    assert key(old, new) == key()


@pytest.mark.parametrize(
    ("name", "value", "matters"),
    [("COUNTS", 100, True), ("pattern_seed", print, True), ("lam_grid", print, True), ("rmse", print, False)],
)
def test_the_study_code_counts_as_far_as_it_is_called(name, value, matters, monkeypatch):
    before = key()
    monkeypatch.setattr(designs, name, value)
    assert (key() != before) == matters


def test_an_edit_to_a_file_of_the_readers_own_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = []
    for count in (1, 22):
        (tmp_path / "my_study.py").write_text(f"def run():\n    return {count}\n")
        linecache.checkcache()
        keys.append(recipe(importlib.import_module("my_study").run))
        del sys.modules["my_study"]
    assert keys[0] != keys[1]


def test_a_module_with_annotations_has_one_key_in_every_version_of_python(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    keys = []
    for name, source in {"plain_study": "SIZE = 1\n", "annotated_study": "SIZE: int = 1\n"}.items():
        (tmp_path / f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        keys.append(recipe(importlib.import_module(name)))
        del sys.modules[name]
    assert keys[0] == keys[1]


def test_the_key_names_the_notebooks_variables_and_survives_json():
    assert json.loads(json.dumps(key())) == key()
    assert key().keys() == {"code", "lags", "pcf", "table", "truth"}


def test_two_functions_on_one_line_are_refused_rather_than_confused():
    with pytest.raises(ValueError, match="no other function on its line"):
        key("compute = lambda: bound(0)", "compute = [lambda: 1, lambda: 2][unused]")
