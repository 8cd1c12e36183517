import cvxpy
import numpy as np
import pytest
import xarray as xr
from scipy.optimize import minimize

import mlgcp
from mlgcp.method import reference
from mlgcp.method.correlation import FAMILIES
from mlgcp.method.criterion import make_problem
from mlgcp.method.solver import arrays, kernels

LAGS = np.linspace(0.01, 0.25, 13)
BOUNDS = (LAGS[0] / 2, 2 * LAGS[-1])


def truth(p=5, q=2, seed=0, family="exponential"):
    random = np.random.default_rng(seed)
    phi, psi = np.geomspace(0.03, 0.15, q), random.uniform(0.02, 0.06, p)
    return mlgcp.Model(random.normal(0, 0.7, (p, q)), random.uniform(0.5, 1, p), phi, psi, family=family)


def noisy(model, seed=0, noise=0.05):
    errors = np.random.default_rng(seed).normal(0, noise / np.sqrt(2), (model.p, model.p, LAGS.size))
    return model.pcf(LAGS) * np.exp(errors + errors.transpose(1, 0, 2))


def paper_weights(g):
    return reference.responses(g.values)[1]


def loss(g, *parameters):
    return reference.criterion(reference.Theta(*parameters), *reference.responses(g.values), LAGS)


def parameters(model):
    return model.alpha, model.sigma2, model.phi, model.psi


def slopes(function, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    return np.reshape(
        [(function(point + step) - function(point - step)) / 2e-6 for step in steps], point.shape
    )


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("solver", "p", "q"), [("newton", 5, 2), ("block", 5, 2), ("newton", 50, 3)])
def test_recovers_the_truth_from_noise_free_g(solver, p, q, family):
    model = truth(p, q, family=family)
    result = mlgcp.fit(model.pcf(LAGS), q, family=family, solver=solver, starts=4, tol=1e-10)
    assert result.converged and result.objective < 1e-12
    for found, expected in zip(parameters(result.model), parameters(model.canonical()), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("solver", ["newton", "block"])
@pytest.mark.parametrize(("lam", "xi"), [(0, 0), (0.5, 0), (0.5, 0.5), (0.5, 1)])
def test_matches_an_independent_optimiser(lam, xi, solver):
    model = truth(4)
    g = noisy(model)

    def objective(theta):  # α is split into its positive and negative parts, which makes the lasso smooth
        up, down, sigma2, log_phi, log_psi = np.split(theta, [8, 16, 20, 22])
        alpha = (up - down).reshape(4, 2)
        penalty = xi * (up + down).sum() + (1 - xi) * (alpha**2).sum() / 2
        return loss(g, alpha, sigma2, np.exp(log_phi), np.exp(log_psi)) + lam * penalty

    start = np.r_[
        model.alpha.clip(0).flat, (-model.alpha).clip(0).flat, model.sigma2, np.log([*model.phi, *model.psi])
    ]
    bounds = [(0, None)] * 20 + [np.log(BOUNDS)] * 6
    other = minimize(objective, start, method="SLSQP", bounds=bounds, options={"ftol": 1e-13, "maxiter": 500})
    assert mlgcp.fit(g, 2, lam, xi, solver=solver, starts=8).objective == pytest.approx(other.fun, rel=1e-6)


@pytest.mark.parametrize(("solver", "p"), [("newton", 6), ("block", 6), ("newton", 48)])
@pytest.mark.parametrize("seed", range(3))
def test_descends_to_a_point_that_meets_the_optimality_conditions(solver, p, seed):
    g, lam, xi = noisy(truth(p, 3, seed), seed, 0.1), 0.08 * p, (0.0, 0.5, 1.0)[seed]
    result = mlgcp.fit(g, 3, lam, xi, solver=solver, starts=1, seed=seed, tol=1e-8)
    alpha, sigma2, phi, psi = parameters(result.model)
    assert result.loss == pytest.approx(loss(g, alpha, sigma2, phi, psi), rel=1e-10)
    penalty = lam * (xi * abs(alpha).sum() + (1 - xi) * (alpha**2).sum() / 2)
    assert result.objective == pytest.approx(result.loss + penalty) == result.history[-1]
    assert result.iterations > 1 and np.all(np.diff(result.history) <= 1e-12 * result.history[1:])

    slope = slopes(lambda a: loss(g, a, sigma2, phi, psi), alpha) + lam * (1 - xi) * alpha
    np.testing.assert_allclose(slope[alpha != 0], -lam * xi * np.sign(alpha[alpha != 0]), atol=1e-4)
    assert np.all(abs(slope[alpha == 0]) <= lam * xi + 1e-4)
    for point, function, (low, high) in [
        (sigma2, lambda v: loss(g, alpha, v, phi, psi), (0, np.inf)),
        (np.log(phi), lambda v: loss(g, alpha, sigma2, np.exp(v), psi), np.log(BOUNDS)),
        (np.log(psi), lambda v: loss(g, alpha, sigma2, phi, np.exp(v)), np.log(BOUNDS)),
    ]:
        np.testing.assert_allclose(np.clip(point - slopes(function, point), low, high), point, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_hessian_matches_differences_of_the_gradient(family):
    model = truth(family=family)
    problem = make_problem(
        noisy(model), None, None, (0.04, 0.02), family, "elastic_net", "newton", 1e-7, None
    )
    data = problem.data()
    common, specific = problem.state(data, model)
    penalty = arrays.Penalty(0.0, 0.3)
    huber = arrays.Huber(np.array([[0, 1], [2, -1]]), np.full((2, 2), 0.1), np.array([0.2, 50]), 5.0)
    work = arrays.make_work(data, 2)

    def gradient(point):
        kernels.evaluate(data, penalty, huber, point, specific, work)
        kernels.gradient(data, penalty, huber, point, work, out := np.empty_like(point))
        return out

    steps = 1e-4 * np.eye(12).reshape(12, 2, 6)
    expected = np.reshape([(gradient(common + h) - gradient(common - h)) / 2e-4 for h in steps], (2, 6, 2, 6))
    gradient(common)
    half, terms = arrays.make_hessian(data, 2)
    kernels.fill_hessian(data, penalty, huber, common, specific, work, terms, half)
    found = np.empty((16, 16), np.float32)
    for unit, column in zip(np.eye(16, dtype=np.float32), found, strict=True):
        kernels.multiply(half, unit, column)
    np.testing.assert_allclose(found.reshape(2, 8, 2, 8)[:, :6, :, :6], expected, atol=2e-3)
    vector = np.float32(np.arange(16) % 3 - 1)
    assert kernels.half_form(half, vector, np.empty((16, 2), int)) == pytest.approx(
        vector @ found @ vector / 2, 1e-4
    )


@pytest.mark.parametrize("xi", [0, 0.1])
@pytest.mark.parametrize(
    ("penalty", "lam"), [("group", 1.5), ("fused", 2), ("adaptive_group", 0.2), ("adaptive_fused", 0.2)]
)
def test_row_penalties_solve_their_convex_subproblem(penalty, lam, xi):
    """A stationary point is the minimum of the problem with g linearised in α there, which is convex."""
    alpha = np.repeat([[0.9, 0.1], [-0.3, 0.8], [0, 0]], 3, axis=0)
    g = noisy(mlgcp.Model(alpha, np.ones(9), [0.04, 0.12], np.full(9, 0.03)), noise=0.02)
    result = mlgcp.fit(g, 2, lam, xi, penalty=penalty, starts=8, tol=1e-8)
    model, step = result.model, cvxpy.Variable((9, 2))
    curves = np.exp(-LAGS / model.phi[:, None])
    half = np.einsum("im,jl,lk->ijkml", np.eye(9), model.alpha, curves)
    root = np.sqrt(paper_weights(g)).ravel()
    jacobian = root[:, None] * (half + half.transpose(1, 0, 2, 3, 4)).reshape(-1, 18)
    residual = root * np.log(g / model.pcf(LAGS)).values.ravel()
    new = model.alpha + step
    i, j = np.triu_indices(9, 1)
    rows, share = (np.eye(9), 1) if "group" in penalty else (np.eye(9)[i] - np.eye(9)[j], 1 / 8)
    if "adaptive" in penalty:
        share /= ((rows @ mlgcp.fit(g, 2, starts=8, tol=1e-8).model.alpha) ** 2).sum(axis=1) + 1e-8
    norms = cvxpy.multiply(share, cvxpy.norm(rows @ new, axis=1))
    fit_term = cvxpy.sum_squares(residual - jacobian @ cvxpy.vec(step, order="C"))
    convex = cvxpy.Problem(
        cvxpy.Minimize(fit_term + lam * (xi * cvxpy.sum(cvxpy.abs(new)) + (1 - xi) * cvxpy.sum(norms)))
    )
    assert convex.solve(solver="CLARABEL") == pytest.approx(result.objective, rel=1e-6)
    assert result.converged and abs(step.value).max() < 2e-3
    if "group" in penalty:
        np.testing.assert_array_equal(model.alpha.any(axis=1), alpha.any(axis=1))
    else:
        np.testing.assert_array_equal(model.distances() == 0, (alpha[:, None] == alpha).all(axis=2))


def test_a_path_matches_separate_fits_and_ends_with_no_factors():
    g = noisy(truth())
    path = mlgcp.fit_path(g, 2, [0, 0.05, 0.2, 1e3], xi=1, starts=8)
    assert path[2].objective == pytest.approx(mlgcp.fit(g, 2, 0.2, 1).objective, rel=1e-7)
    assert path[-1].model.effective_q == 0
    assert path[-1].objective == pytest.approx(mlgcp.fit(g, 0).objective)


def test_type_order_labels_units_and_workers_change_nothing():
    g = noisy(truth(6))
    first = mlgcp.fit(g, 3, 0.02, starts=3, workers=1)
    assert mlgcp.fit(g, 3, 0.02, starts=3, workers=2) == first
    order, names = [3, 0, 5, 1, 4, 2], list("fedcba")
    turned = g[order, order].assign_coords(type_i=names, type_j=names, lag=1e3 * LAGS)
    second = mlgcp.fit(turned, 3, 0.02, starts=3)
    assert second.model.types == tuple(names)
    np.testing.assert_allclose(second.model.alpha, first.model.alpha[order], atol=1e-5)
    np.testing.assert_allclose(second.model.psi, 1e3 * first.model.psi[order], rtol=1e-4)


def test_seeds_agree_on_the_nine_species():
    fits = [mlgcp.fit(mlgcp.example_pcf(), 4, 0.29, 0, seed=seed) for seed in range(5)]
    assert np.ptp([result.objective for result in fits]) < 1e-3 * fits[0].objective
    assert np.ptp([result.model.correlation() for result in fits], axis=0).max() < 0.05


def test_says_when_the_data_do_not_settle_the_fit():
    g = truth(4, 1).pcf(LAGS)
    weights = paper_weights(g)
    weights[:2, 2:] = weights[2:, :2] = 0  # nothing then fixes the sign of one half against the other
    with pytest.warns(mlgcp.ConvergenceWarning, match="do not settle"):
        assert mlgcp.fit(g, 1, weights=weights).settled is False


def test_empty_cells_drop_out_and_are_counted():
    model = truth()
    g = model.pcf(LAGS)
    g[0, 1, :3] = g[1, 0, :3] = g[2, 2, 0] = 0
    result = mlgcp.fit(g, 2)
    assert result.empty_cells == 4
    np.testing.assert_allclose(result.model.correlation(), model.correlation(), atol=1e-4)


def test_a_type_with_no_data_at_all_stays_finite():
    g = noisy(truth())
    g[0] = g[:, 0] = 0
    result = mlgcp.fit(g, 2, 0.01)
    assert result.converged and result.model.sigma2[0] == 0 and not result.model.alpha[0].any()


def test_scales_on_a_bound_are_named():
    model = mlgcp.Model([[1], [1], [1]], [1, 1, 1], [0.1], [0.01, 0.05, 0.05], types="abc")
    result = mlgcp.fit(model.pcf(LAGS), 1, scale_bounds=(0.02, 0.3))
    assert result.on_bound == ("psi[a]",) and result.model.psi[0] == pytest.approx(0.02)


def test_a_strong_prior_sets_psi():
    np.testing.assert_allclose(mlgcp.fit(noisy(truth()), 2, psi_prior=(0.04, 1e6)).model.psi, 0.04, rtol=1e-4)


@pytest.mark.parametrize("solver", ["newton", "block"])
def test_warns_when_stopped_early(solver):
    with pytest.warns(mlgcp.ConvergenceWarning, match="did not converge"):
        result = mlgcp.fit(noisy(truth()), 2, max_iter=2, solver=solver, starts=1)
    assert not result.converged and result.iterations == 2


def test_a_start_at_the_solution_stays_there():
    g = noisy(truth())
    first = mlgcp.fit(g, 2, 0.1)
    assert mlgcp.fit(g[::-1, ::-1], 2, 0.1, start=first.model).iterations == 0


G = noisy(truth(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lam": -1}, "lam must not be negative"),
        ({"lam": np.nan}, "lam must be a finite number"),
        ({"xi": 2}, "xi must be between 0 and 1"),
        ({"q": 1.5}, "q must be a whole number"),
        ({"q": 10_000}, "lower q"),
        ({"seed": 10**30}, "seed must be at most"),
        ({"starts": 0}, "starts must be at least 1"),
        ({"start": truth(4)}, "start must be a Model with 3 types"),
        ({"scale_bounds": (2, 1)}, "scale_bounds must be positive and in order"),
        ({"weights": np.ones((2, 2, 2))}, "shape of g"),
        ({"weights": -G}, "weights must not be negative"),
        ({"penalty": "group", "solver": "block"}, "needs solver='newton'"),
        ({"pcf": G.where(G.lag > 0.02)}, "NaN"),
        ({"pcf": G[:1, :1]}, "at least two types"),
        ({"pcf": G[:2]}, "same types"),
        ({"pcf": G[:, :, ::-1]}, "increasing"),
        ({"pcf": G * xr.DataArray([1, 2, 3], dims="type_i")}, "symmetric"),
        ({"pcf": 0 * G}, "nothing to fit"),
        ({"pcf": G.values}, "result of cross_pcf"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.fit(**{"pcf": G, "q": 1} | change)
