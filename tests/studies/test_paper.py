"""The code that reproduces the paper's simulations, and the stored results that it made."""

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import approx_fprime

import mlgcp
from studies.pages.store import stored
from studies.paper import comparison, designs, findings, methods, optimisers, published, scorecard, selection
from studies.paper.designs import P5, P10
from studies.paper.quasi_newton import Criterion, quasi_newton
from studies.replicates import run_replicates, tabulate

from .conftest import assert_same_but_for_a_few_points, chapter

pytestmark = pytest.mark.filterwarnings("ignore:.*on the edge of the grid")


@pytest.fixture(scope="module")
def pcf():
    return designs.estimate(designs.pattern(P5, 0, seed=1))


def test_designs_have_the_sparsity_that_the_paper_states():
    assert np.mean(P5.alpha == 0) == np.mean(P10.alpha == 0) == 0.4
    assert np.mean((P10.alpha != 0) & (abs(P10.alpha) <= 0.15)) == 0.2
    # The paper's three chosen penalties lie on its grid.
    assert {0.11, 0.29, 1.94} <= set(designs.lam_grid().round(2))


def test_published_distributions_add_up():
    for table in (published.TABLE3, published.TABLE5):
        assert (table.sum("distance") == 100).all()


def test_errors_are_those_of_the_identifiable_quantities():
    flipped = mlgcp.Model(-P5.alpha[:, ::-1], P5.sigma2, P5.phi[::-1], P5.psi)
    np.testing.assert_allclose(designs.errors(flipped, P5), 0, atol=1e-15)
    other = mlgcp.Model(P5.alpha[:, :1], 2 * P5.sigma2, [0.3], P5.psi + 0.1)
    error, names = designs.errors(other, P5), designs.entries(5).values
    np.testing.assert_allclose(
        error[names == "alpha_alpha"], -np.outer(*[P5.alpha[:, 1]] * 2).ravel(), atol=1e-15
    )
    np.testing.assert_allclose(error[names == "sigma2"], 1)
    np.testing.assert_allclose(error[names == "psi"], 0.1)
    np.testing.assert_allclose(
        error[names == "pv"], other.proportion_of_variance() - P5.proportion_of_variance()
    )


def test_rmse_averages_the_roots_and_knows_its_error():
    spread = np.linspace(0.1, 2, 10)  # two types have ten entries
    draws = np.random.default_rng(0).normal(size=(400, 100, 10)) * spread
    draws[:, :, 1] = draws[:, :, 2] / spread[2] * spread[1]  # as αα′ is symmetric
    found = designs.rmse(xr.DataArray(draws, dims=("study", "replicate", "entry")))
    by_hand = np.sqrt((draws**2).mean(axis=1))[:, :4].mean(axis=1)
    np.testing.assert_allclose(found.value.sel(measure="alpha_alpha"), by_hand)
    np.testing.assert_allclose(found.error.mean("study"), found.value.std("study"), rtol=0.12)


def test_outliers_leave_only_their_own_measure():
    error = np.full((4, 40), 0.1)
    error[0, 26] = 11  # a σ², whose true value is 1
    error[1, 0] = 11  # an entry of αα′, whose largest true value is 2
    study = xr.Dataset({"error": (("replicate", "entry"), error)}, {"measure": designs.entries(5)})
    assert np.argwhere(optimisers.outliers(study).transpose("replicate", ...).values).tolist() == [[0, 1]]
    found = optimisers.rmse_without_outliers(study).value
    np.testing.assert_allclose(found, [(24 * 0.1 + np.sqrt(121.03 / 4)) / 25, 0.1, 0.1])


@pytest.mark.parametrize(("q", "lam"), [(0, 0), (1, 0), (3, 0.7)])
def test_baseline_has_the_papers_criterion_and_its_gradient(pcf, q, lam):
    g = pcf.g.copy()
    g[0, 1, 3] = g[1, 0, 3] = 0
    start = optimisers.paper_start(5, q, seed=2)
    model = mlgcp.Model(10 * start.alpha, start.sigma2, start.phi, start.psi)
    criterion = Criterion(g, q, lam)
    value, gradient = criterion(criterion.pack(model))
    weight = g * (1 + np.eye(5))[:, :, None] / 2
    loss = (weight * (np.log(g.where(g > 0)) - model.covariance(g.lag.values)) ** 2).sum()
    assert value == pytest.approx(float(loss) + lam * (model.alpha**2).sum() / 2)
    numerical = approx_fprime(criterion.pack(model), lambda x: criterion(x)[0])
    np.testing.assert_allclose(gradient, numerical, atol=1e-4)


def test_baseline_recovers_a_noise_free_model():
    found = quasi_newton(P5.pcf(designs.lags()), optimisers.paper_start(5, 2, seed=0))
    assert found.converged
    np.testing.assert_allclose(designs.errors(found.model, P5), 0, atol=1e-3)


def test_baseline_obeys_bounds_caps_and_targets(pcf):
    start = optimisers.paper_start(5, 2, seed=0)
    bounded = quasi_newton(pcf, start, scale_bounds=(0.03, 0.04))
    scales = np.concatenate([bounded.model.phi, bounded.model.psi])
    np.testing.assert_allclose([scales.min(), scales.max()], [0.03, 0.04])
    capped = quasi_newton(pcf, start, max_iter=3)
    assert (capped.iterations, capped.converged) == (3, False)
    assert quasi_newton(pcf, start, target=capped.objective).iterations == 3
    with pytest.raises(ValueError, match="start has 10 types"):
        quasi_newton(pcf, P10)


def test_baseline_and_package_measure_the_residual_alike(pcf):
    """The comparison of optimisers is fair only if one tolerance means the same to all."""
    with pytest.warns(mlgcp.ConvergenceWarning):
        early = mlgcp.fit(pcf, 2, start=P5, max_iter=1)
    criterion = Criterion(pcf, 2)
    slope = np.abs(criterion(criterion.pack(early.model))[1]).max()
    assert not early.on_bound
    assert early.residual == pytest.approx(slope / criterion.unit, rel=1e-4)


def test_unbounded_scales_run_away():
    g = P5.pcf(designs.lags(0.025))
    g[0, 0] = 1.0
    g[0, 0, 0] = 3.0  # no exponential fits one high lag, but ever shorter ones come ever closer
    start = optimisers.paper_start(5, 0, seed=0)
    free, bounded = (quasi_newton(g, start, scale_bounds=bounds) for bounds in ((0, np.inf), None))
    assert free.model.sigma2[0] > 100 * bounded.model.sigma2[0]
    profile = findings.scale_profile(g.to_dataset(), bounded.model, 0, np.array([0.002, 0.005, 0.0125]))
    assert (profile.objective.diff("psi") > 0).all()
    assert profile.objective[-1] == pytest.approx(bounded.objective)


def test_expected_estimate_and_counts_of_poisson_points():
    poisson = mlgcp.Model([], np.zeros(5), [], P5.psi)
    np.testing.assert_allclose(
        methods.expected_estimate(poisson, np.array([0.0025, 0.005, 0.1]))[0], [1.125, 1, 1]
    )
    np.testing.assert_allclose(methods.count_deviation(poisson), np.sqrt(1000))


def test_a_study_depends_on_its_experiment_and_not_on_its_size_or_workers(tmp_path):
    def with_seed(seed):
        def experiment(replicate):
            draws = np.random.default_rng((seed, replicate)).random((2, 3))
            return tabulate({(a, b): {"x": draws[a, b]} for a in range(2) for b in range(3)}, "a", "b")

        return experiment

    three = run_replicates(with_seed(0), 3, workers=2, checkpoint=tmp_path)
    np.testing.assert_allclose(three.x[2], np.random.default_rng((0, 2)).random((2, 3)), rtol=1e-6)
    xr.testing.assert_identical(run_replicates(with_seed(0), 2, workers=1), three.isel(replicate=[0, 1]))
    assert len(list(tmp_path.glob("*/*.pickle"))) == 3
    assert not np.allclose(run_replicates(with_seed(1), 3, checkpoint=tmp_path).x, three.x)
    with pytest.raises(ValueError, match="replicates"):
        run_replicates(with_seed(0), 1)


@pytest.mark.parametrize(
    ("q", "count", "message"), [([1, 3], 20, "must include the true"), ([2], 1, "lam_count")]
)
def test_a_study_refuses_a_grid_that_cannot_fill_its_tables(q, count, message):
    with pytest.raises(ValueError, match=message):
        selection.check_grid(P5, q, count)


def estimate(values, error):
    return xr.Dataset({"value": ("cell", values), "error": ("cell", np.full(len(values), error))})


def test_the_grading_rule():
    paper = xr.DataArray([1, 1, 1, 1, np.nan], dims="cell", attrs={"step": 0.01})
    grades = comparison.grade(estimate([1.03, 1.04, 0.75, 1.26, 1], 0.01), paper, replicates=200)
    np.testing.assert_array_equal(grades, [0, 1, 1, 3, np.nan])
    assert comparison.tally(grades) == [1, 2, 0, 1]
    percent = xr.DataArray([0.0, 0, 0], dims="cell", attrs={"step": 1})
    np.testing.assert_array_equal(
        comparison.grade(estimate([0.4, 10, 11], 0), percent, 200, percent=True), [0, 1, 3]
    )
    for cells, verdict in {
        (0, 0, 0, 0, 3): "reproduced",
        (0, 0, 0, 1, 3): "close",
        (0, 0, 0, 2, 3): "undecided",
        (0, 0, 0, 3, 3): "different",
    }.items():
        assert comparison.table_verdict(xr.DataArray(list(cells))) == verdict
    margins = [comparison.claim_verdict(estimate([value], 1)) for value in (2.1, 1.9, -1.9, -2.1)]
    assert margins == ["reproduced", "undecided", "undecided", "different"]


def test_a_choice_is_graded_by_the_score_of_the_papers():
    score = np.array([5, 1.05, 1])[None, :, None, None] + np.array([-0.1, 0.1])
    cv = xr.Dataset({"score": (("xi", "q", "lam", "fold"), score)}, {"xi": [0], "q": [1, 2, 3], "lam": [0]})
    cv["mean_score"] = cv.score.mean("fold")
    verdicts = [scorecard._choice("", "", cv, {"q": q}).verdict for q in (3, 2, 1)]
    assert verdicts == ["reproduced", "undecided", "different"]


@pytest.mark.parametrize(
    ("rival", "verdict"), [([2, 2, 2], "reproduced"), ([2, 2, 0.999], "different")], ids=["always", "nearly"]
)
def test_best_at_every_q_is_graded_by_every_q(rival, verdict):
    score = xr.DataArray([[1, 1, 1], rival], {"xi": [0, 1], "q": [1, 2, 3]}).expand_dims(lam=[0.1])
    assert scorecard._lowest_throughout("", score.to_dataset(name="mean_score"), 0, "").verdict == verdict


@pytest.mark.parametrize(
    ("zeros", "verdict"), [([13, 13], "reproduced"), ([13, 29], "undecided"), ([40, 29], "different")]
)
def test_a_count_that_turns_on_the_lags_is_undecided(zeros, verdict):
    assert scorecard.zeros_claim(xr.DataArray(zeros)).verdict == verdict


def test_the_papers_tables_apply_only_to_its_design():
    assert published.is_design(5, P5, counts=1000, q=[1, 2, 3, 4, 5], window=(0, 1, 0, 1))
    assert not published.is_design(5, P10)
    assert not published.is_design(5, mlgcp.Model(P5.alpha, 2 * P5.sigma2, P5.phi, P5.psi))
    assert not published.is_design(5, mlgcp.Model(P5.alpha, P5.sigma2, P5.phi, P5.psi, family="gaussian"))
    assert not published.is_design(5, P5, counts=500)
    assert not published.is_design(10, P10, q=[1, 2, 3, 4, 5])


def test_tables_put_each_published_figure_beside_its_own():
    ours = xr.Dataset({"value": 2 * published.TABLE6, "error": 0 * published.TABLE6 + 0.1})
    frame = comparison.beside(ours.isel(strategy=[2, 0, 1]), published.TABLE6, "measure")
    assert frame.loc[("LSE", "Min"), "αα′"].split() == ["1.00", "±", "0.10", "[0.50]"]


# Another processor can round its way to another local minimum, so these use cells that have a clear one.


@pytest.mark.parametrize(("name", "q"), [("study_p5", [1, 2]), ("study_p10", [0, 4])])
@pytest.mark.stored
def test_stored_selection_study_is_current(name, q, pinned_estimates):
    study = stored(name)
    assert study.sizes["replicate"] == 200
    again = chapter(name, q=q, lam_count=2).experiment(199)  # whose values of λ are the stored grid's first
    kept = study.sel(replicate=199)
    np.testing.assert_allclose(again.score, kept.score.sel(q=q)[:, :2], rtol=2e-3)
    np.testing.assert_allclose(again.error[0, 0], kept.error[0, 0], atol=2e-3)


@pytest.mark.parametrize("name", ["study_p5", "study_p10"])
def test_stored_choices_follow_from_the_stored_scores(name):
    study = stored(name).sel(rule="Min")
    mean = study.score.mean("fold")
    for strategy, part in {
        "LSE": mean.sel(lam=[0]),
        "lasso": mean,
        "largest q, lasso": mean.isel(q=[-1]),
    }.items():
        chosen = study.sel(strategy=strategy)
        score = part.sel(q=chosen.chosen_q).sel(lam=chosen.chosen_lam, method="nearest")
        np.testing.assert_allclose(score, part.min(["q", "lam"]), rtol=1e-5)
        assert (chosen.effective_q <= chosen.chosen_q).all()


@pytest.mark.stored
@pytest.mark.parametrize("replicate", [0, 1])
def test_stored_optimisers_are_current(replicate, pinned_estimates):
    """With surplus factors the way matters as well as the end, and the count of steps tells the way."""
    q = [1, 2, 3, 5]
    kept = stored("optimisers").sel(replicate=replicate, q=q)
    again = chapter("optimisers", q=q).experiment(replicate)
    np.testing.assert_allclose(again.objective, kept.objective, rtol=1e-3)
    # The quasi-Newton baseline's count hangs on rounding; those of the package's solvers do not.
    np.testing.assert_allclose(again.iterations[:, 1:], kept.iterations[:, 1:], rtol=0.03, atol=3)


@pytest.mark.stored
def test_stored_findings_are_current(pinned_estimates):
    again, kept = chapter("scorecard").experiment(0), stored("findings").sel(replicate=0)
    np.testing.assert_allclose(again.objective[:, :2], kept.objective[:, :2], rtol=1e-3)
    np.testing.assert_allclose(again.search_objective[0], kept.search_objective[0], rtol=1e-3)


@pytest.mark.stored
def test_stored_methods_check_is_current_and_agrees_with_theory():
    study = stored("methods_check")
    again = chapter("methods_check").experiment(0)
    assert_same_but_for_a_few_points(again.g, study.g[0])
    found = designs.mean(methods.with_true_intensity(study))
    assert abs((found.value - methods.expected_estimate(P5, designs.lags())) / found.error).max() < 4
    np.testing.assert_allclose(study.points.std("replicate"), methods.count_deviation(P5), rtol=0.2)
