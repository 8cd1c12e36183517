import pickle

import numpy as np
import pandas as pd
import pytest

from mlgcp import PointPattern
from mlgcp.space.repeats import repeats
from mlgcp.support import checks

UNIT = (0, 1, 0, 1)
X = [0.0, 0.2, 0.5, 1.0]


def test_labels_are_text_in_natural_order_and_rows_keep_theirs():
    pattern = PointPattern(X, X, [10, "b", 2.0, "007"], UNIT)
    assert pattern.labels == ("2", "007", "10", "b")
    assert pattern.types.tolist() == ["10", "b", "2", "007"]
    assert pattern.x.tolist() == X


def test_a_categorical_keeps_its_order_and_empty_types():
    pattern = PointPattern(X, X, pd.Series(pd.Categorical(list("aaza"), list("zma"))), UNIT)
    assert list(pattern.counts.items()) == [("z", 1), ("m", 0), ("a", 3)]


def test_a_pattern_cannot_change_even_after_pickling():
    x = np.array(X)
    pattern = PointPattern(x, x, list("abab"), UNIT)
    x[0] = 0.9
    assert pattern.x[0] == 0
    for copy in (pattern, pickle.loads(pickle.dumps(pattern))):
        with pytest.raises(ValueError, match="read-only"):
            copy.x[0] = 1
        with pytest.raises(AttributeError, match="immutable"):
            copy.unit = "m"


def test_select_orders_the_types_and_keeps_the_images():
    windows = {1: UNIT, 2: (0, 2, 0, 2)}
    chosen = PointPattern(X, X, list("abca"), windows, image=[1, 2, 1, 1], unit="m").select(["c", "a"])
    assert (chosen.labels, chosen.images, chosen.unit) == (("c", "a"), ("1", "2"), "m")
    assert chosen.to_frame().to_dict("list") == {
        "x": [0, 0.5, 1], "y": [0, 0.5, 1], "type": list("aca"), "image": list("111")
    }  # fmt: skip
    with pytest.raises(ValueError, match="different windows"):
        _ = chosen.window
    with pytest.raises(ValueError, match="no type is called b"):
        chosen.select(["b"])


def test_labels_stay_text_in_a_notebook():
    page = PointPattern(X, X, ["<b>&"] * 4, UNIT, unit="<i>")._repr_html_()
    assert "&lt;b&gt;&amp; (4)" in page and "<i>" not in page


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": [0, 0, np.nan, 0]}, "x must be finite"),
        ({"y": [0, 0, 0]}, "y has 3 values, but x has 4"),
        ({"x": [0, 0, 1.5, 0]}, r"1 of 4 points lie outside the window, such as \(1.5, 0.5\)"),
        ({"types": ["a", None, "b", np.nan]}, "missing .* for 2 points"),
        ({"types": "abcd"}, "one label a point"),
        ({"image": list("pqqq"), "window": {"p": UNIT}}, "no window for image q"),
        ({"x": [], "y": [], "types": []}, "no points"),
    ],
)
def test_bad_patterns(change, message):
    with pytest.raises(ValueError, match=message):
        PointPattern(**{"x": X, "y": X, "types": list("abab"), "window": UNIT} | change)


@pytest.mark.parametrize(
    ("what", "ordinary", "advice"),
    [
        ("points", 2.2e6, "sample"),
        ("types", 300, "min_count"),
        ("lags", 500, "fewer lags"),
        ("pairs", 1.5e10, "Shorten"),
        ("cells", 300**2 * 100, "fewer lags"),
    ],
)
def test_limits_are_well_above_real_use_and_say_what_to_change(what, ordinary, advice):
    checks.enforce(what, 5 * ordinary)
    with pytest.raises(ValueError, match=f"the limit is .*{advice}"):
        checks.enforce(what, checks._LIMITS[what][0] + 1)


def test_identifiers_are_refused_as_types():
    n = checks.MAX_TYPES + 1
    with pytest.raises(ValueError, match="identifiers"):
        PointPattern(np.zeros(n), np.zeros(n), np.arange(n), UNIT)


def test_repeats_are_counted_within_images_and_heaps_are_found():
    x, y = np.random.default_rng(0).random((2, 500))
    apart = PointPattern(np.tile(x, 2), np.tile(y, 2), ["a"] * 1000, UNIT, image=np.repeat([1, 2], 500))
    assert (repeats(apart).repeated, repeats(apart).suspicious, str(repeats(apart))) == (0, False, "")
    x[:30], y[:30], x[31], y[31] = 0.5, 0.25, x[32], y[32]
    found = repeats(PointPattern(x, y, ["a", "b"] * 250, UNIT))
    assert (found.repeated, found.heaps, found.suspicious) == (30, ((0.5, 0.25, 30),), True)


def test_coarse_rounding_is_suspicious_but_makes_no_heaps():
    x, y = np.random.default_rng(0).random((2, 2000)).round(1)
    found = repeats(PointPattern(x, y, ["a"] * 2000, UNIT))
    assert (found.repeated, found.heaps, found.suspicious) == (2000 - 121, (), True)
