"""Whatever a reader edits in an experiment must change the key under which its result is kept."""

import linecache

import pytest

from studies.recipe import recipe

CELL = """
import numpy as np
import mlgcp
from functools import partial
from studies.pages.store import stored
from studies.paper import designs

truth, lags, workers, unused = designs.P5, np.linspace(0.01, 0.25, 25), 1, 0
pcf = stored("pcf_bci9")

def helper(points, width=0.005):
    return mlgcp.cross_pcf(points, lags=lags, bandwidth=width, workers=workers)

def experiment(replicate, counts):
    return [helper(mlgcp.simulate(truth, (0, 1, 0, 1), counts)) for _ in pcf.lag]

bound = partial(experiment, counts=1000)
compute = lambda: bound(0)
"""


def key(old="", new=""):
    assert old in CELL
    source, names = CELL.replace(old, new), {}
    linecache.cache["<cell>"] = (
        len(source),
        None,
        source.splitlines(keepends=True),
        "<cell>",
    )  # as IPython does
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
        ('"pcf_bci9")', '"pcf_bci9"); pcf.g[0, 0, 0] = 1'),
    ],
)
def test_an_edit_changes_the_key(old, new):
    assert key(old, new) != key()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("25), 1, 0", "25), 8, 5"),
        ("counts):\n", 'counts):  # a comment\n    """And a docstring."""\n\n'),
        ("0.25, 25", "0.25 + 1e-16, 25"),
    ],
)
def test_what_cannot_change_the_result_does_not(old, new):
    assert key(old, new) == key()


def test_the_key_is_the_same_in_every_version_of_python():
    """Else the stored results would be recomputed there."""
    assert key()["code"] == "f9ab9f1a17b64568"
