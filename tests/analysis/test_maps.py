from dataclasses import replace

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy.linalg import block_diag
from scipy.ndimage import gaussian_filter
from scipy.optimize import minimize

import mlgcp
from mlgcp.analysis.fields.maps import Prior
from mlgcp.method.correlation import correlation
from mlgcp.space.grid import Grid
from mlgcp.space.window import as_window
from studies.beyond import maps as study

MODEL = mlgcp.Model([[1, 0], [-0.8, 0.5], [0, 1]], [0.5, 0, 1], [0.3, 1.5], [0.1, 1, 0.4])
BOX = shapely.box(0, 0, 1.5, 1)
SLOPE = xr.Dataset({"east": (("y", "x"), [[0, 1, 3]] * 2)}, {"y": [0, 1], "x": [0, 0.75, 1.5]})


def dense_mode(model, pattern, intensity, shape):
    """The posterior mode on cells of side 0.25, from dense matrices and a general optimiser."""
    y, x = (np.indices((4, 6)) * 0.25).reshape(2, -1)

    def root(scale):
        # The step between two points of a cell has a triangular density along each axis.
        nodes, weights = np.polynomial.legendre.leggauss(8)
        nodes = np.r_[nodes - 1, nodes + 1] / 2
        weights = np.r_[weights, weights] / 2 * (1 - np.abs(nodes))
        dx, dy = (np.subtract.outer(v, v)[:, :, None] + 0.25 * nodes for v in (x, y))
        fine = correlation(model.family, np.hypot(dx[..., None], dy[:, :, None]) / scale)
        values, vectors = np.linalg.eigh(fine @ weights @ weights)
        return vectors * np.sqrt(values.clip(0))

    halves = [shapely.box(x + dx, y, x + dx + 0.125, y + 0.25) for dx in (0, 0.125)]
    areas = shapely.area(shapely.intersection(halves, shape))
    trends = [intensity.on_grid(x[:6] + dx, y[::6] + 0.125).reshape(-1, 24) for dx in (0.06, 0.19)]
    exposure = (areas[0] * trends[0] + areas[1] * trends[1]).ravel()
    ranges = [(0, model.p), (0, 1), (0, 1.5)]
    counts = np.histogramdd((pattern.codes, pattern.y, pattern.x), (model.p, 4, 6), ranges)[0].ravel()
    roots = block_diag(*map(root, [*model.phi, *model.psi]))
    mixing = np.kron(np.c_[model.alpha, np.diag(np.sqrt(model.sigma2))], np.eye(24))
    design = np.c_[mixing @ roots, np.kron(np.eye(model.p), np.ones((24, 1)))]
    if model.relative:  # a free level for each cell, which amounts to conditioning on its total
        design = np.c_[design[:, :-1], np.tile(np.eye(24), (model.p, 1))]
    prior = np.r_[np.ones(len(roots)), np.zeros(design.shape[1] - len(roots))]
    best = minimize(
        lambda w: exposure @ np.exp(design @ w) - counts @ design @ w + prior @ w**2 / 2,
        np.zeros(prior.size),
        jac=lambda w: design.T @ (exposure * np.exp(design @ w) - counts) + prior * w,
        hess=lambda w: design.T * (exposure * np.exp(design @ w)) @ design + np.diag(prior),
        method="trust-exact",
    ).x
    area = np.where(areas.sum(axis=0) > 0, areas.sum(axis=0), np.nan)
    factors = (roots @ best[: len(roots)]).reshape(-1, 24)[: model.q] + 0 * area
    log_intensity = np.log((exposure * np.exp(design @ best)).reshape(-1, 24) / area)
    if model.relative:
        log_intensity += np.log(len(pattern) / shape.area / np.exp(log_intensity).sum(axis=0))
    return factors.reshape(-1, 4, 6), log_intensity.reshape(-1, 4, 6)


@pytest.mark.parametrize(
    ("model", "shape", "covariates"),
    [
        (MODEL, BOX, None),
        (MODEL, shapely.Polygon([(0, 0), (1.5, 0), (1.4, 0.3), (0, 1)]), SLOPE),
        (mlgcp.Model([], [1, 2], [], [0.2, 0.5]), BOX, SLOPE),
        (mlgcp.Model(MODEL.alpha, MODEL.sigma2, MODEL.phi, MODEL.psi, family="gaussian"), BOX, None),
        (mlgcp.Model(MODEL.alpha, MODEL.sigma2, MODEL.phi, MODEL.psi, relative=True), BOX, SLOPE),
    ],
)
def test_mode_agrees_with_a_dense_solve(model, shape, covariates):
    pattern = mlgcp.simulate(replace(model, relative=False), shape, 300, seed=1)
    intensity = mlgcp.fit_intensity(pattern, covariates)
    maps = mlgcp.latent_maps(model, pattern, intensity, resolution=0.25)
    factors, log_intensity = dense_mode(model, pattern, intensity, shape)
    np.testing.assert_allclose(maps.factors, factors, atol=2e-3)
    np.testing.assert_allclose(maps.log_intensity, log_intensity, atol=2e-3)


def test_maps_recover_simulated_factors():
    model = mlgcp.Model([[1], [-1], [0.7]], [0.2] * 3, [0.15], [0.05] * 3)
    pattern, truth = mlgcp.simulate(model, (0, 2, 0, 1), 3000, resolution=0.025, return_fields=True)
    maps = mlgcp.latent_maps(model, pattern, resolution=0.025)
    assert xr.corr(maps.factors, truth.factors) > 0.85
    np.testing.assert_allclose(np.exp(maps.log_intensity).mean(("y", "x")) * 2, pattern.counts)


def test_one_image_is_mapped_alone_even_if_it_lacks_a_type():
    first, second = (mlgcp.simulate(MODEL, BOX, [200, 200, n], seed=n) for n in (0, 200))
    x, y, types = (np.r_[getattr(second, name), getattr(first, name)[::-1]] for name in ("x", "y", "types"))
    both = mlgcp.PointPattern(x, y, types, BOX, image=[8] * len(second) + [7] * len(first))
    maps = mlgcp.latent_maps(MODEL, both, resolution=0.1, image=7)
    xr.testing.assert_allclose(maps, mlgcp.latent_maps(MODEL, first, resolution=0.1), atol=2e-3)
    assert maps.log_intensity.isnull().all(("y", "x")).values.tolist() == [False, False, True]
    with pytest.raises(ValueError, match="images 7, 8"):
        mlgcp.latent_maps(MODEL, both)


@pytest.mark.parametrize("sigma2", [0, 100])
@pytest.mark.filterwarnings("error")
def test_extreme_variances_and_a_heap_converge(sigma2):
    rng = np.random.default_rng(0)
    x, y = np.c_[rng.random((2, 300)), np.full((2, 5000), 0.51)]
    pattern = mlgcp.PointPattern(x, y, ["1"] * 5300, (0, 1, 0, 1))
    maps = mlgcp.latent_maps(mlgcp.Model([], [sigma2], [], [0.05]), pattern, resolution=0.05)
    assert np.exp(maps.log_intensity.max()) * 0.05**2 == pytest.approx(
        5000 if sigma2 else 5300 / 400, rel=0.01
    )


def test_bad_arguments_are_named():
    pattern = mlgcp.simulate(MODEL, BOX, 20)
    with pytest.raises(ValueError, match="coarser"):
        mlgcp.latent_maps(MODEL, pattern, resolution=1e-5)
    with pytest.raises(ValueError, match="no type is called 3"):
        mlgcp.latent_maps(MODEL, pattern.select(["1", "2"]))
    with pytest.raises(TypeError, match="Model, Fit, Analysis or Refinement"):
        mlgcp.latent_maps(pattern, MODEL)


def test_plot_shows_live_factors_and_labels_as_text():
    model = mlgcp.Model([[1, 0], [-1, 0]], [0.2, 0.2], [0.2, 1], [0.1, 0.1], types=["$a^$", "b"])
    maps = mlgcp.latent_maps(model, mlgcp.simulate(model, BOX, 100), resolution=0.25)
    figure = mlgcp.plots.maps(maps)
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["Factor 1", r"\$a^\$", "b"]
    np.testing.assert_array_equal(figure.axes[2].collections[0].get_array(), maps.log_intensity.sel(type="b"))
    with pytest.raises(ValueError, match="no type c"):
        mlgcp.plots.maps(maps, ["c"])


def test_kernel_baseline_agrees_with_scipy():
    pattern, truth = study.draw(5, 0, 20)
    plain, floored, deviations = study.best_kernels(pattern, truth.log_intensity.values)
    own = pattern.select(["4"])
    counts = np.histogram2d(own.y, own.x, 20, [(0, 1), (0, 1)])[0]
    mass, inside = (
        gaussian_filter(a, 20 * deviations[3], mode="constant", truncate=9) for a in (counts, 0 * counts + 1)
    )
    np.testing.assert_allclose(plain[3], np.log(400 * mass / inside), atol=1e-4)
    assert np.mean((floored - truth.log_intensity.values) ** 2) < np.mean(
        (plain - truth.log_intensity.values) ** 2
    )


@pytest.mark.parametrize("scale", [0.004, 0.05, 0.5, 1e3])
def test_the_prior_is_the_covariance_whether_its_torus_is_short_or_cut(scale):
    model = mlgcp.Model(np.ones((12, 1)), np.arange(12) / 10, [scale], np.full(12, 0.02))
    grid, weights = Grid.over(as_window((0, 1.5, 0, 1)), 0.01), np.zeros((12, 100, 150))
    weights[0, 0, 0] = 1
    distances = np.hypot(grid.y[:, None] - grid.y[0], grid.x - grid.x[0])
    for precision in (np.float32, np.float64):
        found = Prior(model, grid).times(weights.astype(precision))
        np.testing.assert_allclose(found[-1, 3:], np.exp(-distances / scale)[3:], atol=5e-3)
