import pickle

import numpy as np
import pytest
import xarray as xr
from scipy.special import gamma, kv

import mlgcp

ALPHA = np.array([[1.0, 0.0], [0.5, -2.0], [0.0, 0.0]])
MODEL = mlgcp.Model(ALPHA, [1.0, 0.75, 2.0], [2.0, 4.0], [1.0, 3.0, 5.0], types=["a", "b", "c"])


def test_moments_match_hand_calculations():
    g, e = MODEL.pcf([2.0]).isel(lag=0), np.exp
    assert g.loc["a", "b"] == pytest.approx(e(0.5 * e(-1)))
    assert g.loc["b", "b"] == pytest.approx(e(0.25 * e(-1) + 4 * e(-0.5) + 0.75 * e(-2 / 3)))
    assert g.loc["a", "c"] == 1
    assert MODEL.correlation().loc["a", "b"] == pytest.approx(0.5 / np.sqrt(2 * 5))
    assert MODEL.correlation(2, "Y").loc["a", "b"] == pytest.approx(0.5 * e(-1) / np.sqrt(4.25))
    assert MODEL.correlation(field="Y").loc["c"].values.tolist() == [0, 0, 1]
    np.testing.assert_allclose(MODEL.proportion_of_variance(), [0.5, 0.85, 0])
    assert MODEL.proportion_of_variance([0, 2]).loc["a", 2] == pytest.approx(1 / (1 + e(-1)))
    np.testing.assert_allclose(MODEL.intensity([0, 1, -1]), e([1, 3.5, 0]))
    assert MODEL.distances().loc["a", "b"] == pytest.approx(np.sqrt(4.25))
    assert MODEL.clusters(2).values.tolist() == [1, 2, 1]


def test_intensity_follows_a_labelled_trend():
    trend = xr.DataArray([[0.0, 1.0]] * 3, {"type": ["a", "b", "c"]}, ("type", "x"))
    np.testing.assert_allclose(MODEL.intensity(trend).loc["a"], np.exp([1, 2]))


@pytest.mark.parametrize(("family", "nu"), [("exponential", 0.5), ("matern32", 1.5), ("matern52", 2.5)])
def test_families_match_the_bessel_form(family, nu):
    lags = np.array([0.1, 1, 5])
    v = np.sqrt(2 * nu) * lags / 2
    model = mlgcp.Model([[1], [1]], [0, 0], [2], [1, 1], family=family)
    np.testing.assert_allclose(model.covariance(lags)[0, 1], 2 ** (1 - nu) / gamma(nu) * v**nu * kv(nu, v))


@pytest.mark.parametrize("seed", range(5))
def test_canonical_form_ignores_order_and_sign(seed):
    random = np.random.default_rng(seed)
    alpha, phi, order = random.normal(size=(4, 3)), random.uniform(1, 2, 3), random.permutation(3)
    alpha[:, 0] = [1, -1, 0, 0]  # no skew to decide its sign
    model = mlgcp.Model(alpha, np.ones(4), phi, np.ones(4))
    twin = mlgcp.Model((alpha * random.choice([-1, 1], 3))[:, order], np.ones(4), phi[order], np.ones(4))
    assert twin.canonical() == model.canonical()
    np.testing.assert_allclose(model.canonical().pcf([1, 2]), model.pcf([1, 2]))


def test_no_factors():
    model = mlgcp.Model([], [1, 0], [], [1, 1]).canonical()
    assert (model.q, model.effective_q) == (0, 0)
    np.testing.assert_array_equal(model.correlation(), np.eye(2))
    np.testing.assert_array_equal(model.proportion_of_variance(), [0, 0])


def test_is_immutable_even_after_pickling():
    source = ALPHA.copy()
    model = mlgcp.Model(source, [1, 1, 1], [1, 1], [1, 1, 1])
    source[0, 0] = 9
    assert model.alpha[0, 0] == 1
    with pytest.raises(AttributeError):
        model.phi = [2, 2]
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(model)).alpha[0, 0] = 2


def test_a_model_names_its_factors_and_scales_plainly():
    assert "1 exponential factor, phi = [3900]" in repr(mlgcp.Model([[1], [1]], [1, 1], [3901.5], [1, 1]))


def test_labels_stay_text_in_a_notebook():
    html = mlgcp.Model([], [1, 1], [], [1, 1], types=["<b>", "x"])._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"alpha": ALPHA.T}, "3 by 2"),
        ({"alpha": ALPHA * np.nan}, "alpha must be finite"),
        ({"sigma2": [1, -1, 1]}, "sigma2 must not be negative"),
        ({"phi": [1, 0]}, "phi must be positive"),
        ({"psi": [1, 1]}, "psi must have one value"),
        ({"types": "aab"}, "distinct"),
        ({"family": "spherical"}, "family must be one of"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.Model(**{"alpha": ALPHA, "sigma2": [1, 1, 1], "phi": [1, 1], "psi": [1, 1, 1]} | change)
