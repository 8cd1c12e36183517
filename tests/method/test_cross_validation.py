import warnings

import numpy as np
import pytest
import xarray as xr

import mlgcp
from mlgcp.method.criterion import Problem

from .test_fitting import LAGS, noisy, paper_weights, truth

G = noisy(truth(8))
GRID = {"q": [0, 1, 2, 3], "lam": [0, 0.01, 0.1], "xi": [0, 1], "folds": 4, "progress": False}


@pytest.fixture(scope="module")
def cv():
    return mlgcp.cross_validate(G, **GRID)


on_edges = pytest.mark.filterwarnings("ignore:.*on the edge of the grid")


@on_edges
def test_finds_the_true_q(cv):
    assert cv.score.dims == cv.effective_q.dims == ("xi", "q", "lam", "fold")
    assert cv.converged.all() and mlgcp.select(cv, "1se").q == 2


def test_scores_are_those_of_a_fit_without_the_fold(cv):
    held = (cv.held_out == 1).values
    alone = mlgcp.fit(G, 2, 0.1, 0, weights=paper_weights(G) * ~held)
    errors = G / 2 * np.log(G / alone.model.pcf(LAGS)) ** 2
    assert cv.score.sel(xi=0, q=2, lam=0.1, fold=1) == pytest.approx(errors.values[held].sum() / 2, rel=1e-4)


@pytest.mark.parametrize("penalty", ["elastic_net", "adaptive_group"])
def test_changing_held_out_cells_does_not_change_that_folds_fit(penalty):
    cv = mlgcp.cross_validate(G, **GRID, penalty=penalty)
    changed = mlgcp.cross_validate(G.where(cv.held_out != 2, 7 * G), **GRID, penalty=penalty)
    assert changed.objective.sel(fold=2).identical(cv.objective.sel(fold=2))
    assert (changed.score.sel(fold=2) > cv.score.sel(fold=2)).all()
    assert (changed.objective.sel(fold=0) != cv.objective.sel(fold=0)).all()


def test_nor_does_it_when_the_path_begins_with_a_penalty():
    grid = GRID | {"q": [2, 3], "lam": [0.01, 0.1]}
    cv = mlgcp.cross_validate(G, **grid)
    changed = mlgcp.cross_validate(G.where(cv.held_out != 2, 7 * G), **grid, workers=1)
    assert changed.objective.sel(fold=2).identical(cv.objective.sel(fold=2))


def test_a_failed_random_start_does_not_spoil_the_score(cv, monkeypatch):
    drawn = Problem._random_state

    def with_a_dead_factor(problem, data, q, *key):
        common, specific = drawn(problem, data, q, *key)
        common[1:, :-1] = 0  # which no descent revives
        return common, specific

    monkeypatch.setattr(Problem, "_random_state", with_a_dead_factor)
    assert mlgcp.fit(G, 2, starts=1).model.effective_q == 1
    rescued = mlgcp.cross_validate(G, **GRID | {"q": 2})
    np.testing.assert_allclose(rescued.score, cv.score.sel(q=[2]), rtol=1e-3)


def test_fits_that_must_coincide_do(cv):
    assert np.ptp(cv.score.sel(lam=0).values, axis=0).max() == 0
    assert np.ptp(cv.score.sel(q=0).values, axis=(0, 1)).max() == 0


def test_workers_type_order_and_the_rest_of_the_grid_change_nothing(cv):
    turned = mlgcp.cross_validate(G[::-1, ::-1], **GRID | {"q": [3, 1], "xi": 1}, workers=1)
    assert turned.score.equals(cv.score.sel(q=[1, 3], xi=[1]))
    assert turned.held_out.sortby(["type_i", "type_j"]).equals(cv.held_out)


@pytest.mark.parametrize(("p", "block", "length"), [(8, None, 13), (3, None, 4), (2, None, 1), (8, 5, 5)])
def test_folds_are_symmetric_even_and_spare_the_diagonal(p, block, length):
    result = mlgcp.cross_validate(G[:p, :p], q=0, lam=0, block=block)
    held = result.held_out.values
    assert result.block == length
    np.testing.assert_array_equal(held, held.transpose(1, 0, 2))
    np.testing.assert_array_equal(held < 0, np.broadcast_to(np.eye(p, dtype=bool)[:, :, None], held.shape))
    sizes = np.bincount(held[np.triu_indices(p, 1)].ravel(), minlength=8)
    assert sizes.min() > 0 and np.ptp(sizes) < 2 * length


@pytest.mark.parametrize(
    "options", [{"penalty": "group"}, {"penalty": "adaptive_fused"}, {"solver": "block"}]
)
@on_edges
def test_other_penalties_and_the_block_descent_can_be_cross_validated(options):
    result = mlgcp.cross_validate(G, q=[1, 2], lam=[0.01, 0.1], xi=0.2, folds=3, progress=False, **options)
    assert result.converged.all() and mlgcp.select(result).q == 2


@on_edges
def test_rules_on_scores_made_by_hand():
    means = np.array([[9, 9, 9], [5.9, 5.5, 6.5], [5.2, 5.0, 5.4]])
    score = means[None, :, :, None] + np.array([-1.0, 1.0])  # a standard error of 1
    grid = {"xi": [0.5], "q": [0, 1, 2], "lam": [0.0, 1.0, 2.0], "fold": [0, 1]}
    made = xr.Dataset({"score": (tuple(grid), score)}, grid)
    assert mlgcp.select(made) == mlgcp.Choice(2, 1.0, 0.5, 5.0, 1.0, "min")
    assert mlgcp.select(made, "1se") == mlgcp.Choice(1, 1.0, 0.5, 5.5, 1.0, "1se")
    assert mlgcp.select(made.sel(q=2, xi=0.5), "1se").lam == 2
    assert mlgcp.select(made.isel(q=[2, 1, 0], lam=[2, 1, 0]), "1se").q == 1
    with pytest.raises(ValueError, match="rule must be one of"):
        mlgcp.select(made, "best")


@pytest.mark.parametrize(
    ("change", "best", "edge"),
    [
        ({}, (0.5, 3, 1), "q = 3 is the largest"),
        ({}, (0.5, 2, 2), "lam = 2 is the largest"),
        ({"q": [2, 3], "lam": [1, 2]}, (0, 2, 1), "q = 2 is the smallest tried, and lam = 1 is the smallest"),
        ({"xi": [0, 0.5]}, (0.5, 2, 1), "xi = 0.5 is the largest"),
        ({}, (1, 2, 1), None),
        ({}, (0, 0, 2), None),
        ({"xi": [0.2, 0.5]}, (0.2, 2, 0), None),
        ({"xi": [0.5], "q": [3], "lam": [2]}, (0.5, 3, 2), None),
    ],
)
def test_a_choice_on_an_edge_that_could_be_moved_is_warned_of(change, best, edge):
    grid = {"xi": [0, 0.5, 1], "q": [0, 2, 3], "lam": [0, 1, 2], "fold": [0, 1]} | change
    score = xr.DataArray(np.ones([len(values) for values in grid.values()]), grid)
    score.loc[best] = 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        choice = mlgcp.select(score.to_dataset(name="score"))
    assert (choice.xi, choice.q, choice.lam) == best
    assert [(w.category, edge in str(w.message)) for w in caught] == [(mlgcp.DataWarning, True)] * bool(edge)


def test_the_one_standard_error_rule_warns_if_the_minimum_is_on_the_edge():
    score = np.array([9, 5.5, 5])[None, :, None, None] + np.array([-1.0, 1.0])
    grid = {"xi": [0], "q": [0, 1, 2], "lam": [0], "fold": [0, 1]}
    with pytest.warns(mlgcp.DataWarning, match="lowest score.*q = 2 is the largest"):
        assert mlgcp.select(xr.Dataset({"score": (tuple(grid), score)}, grid), "1se").q == 1


def test_warns_of_fits_that_stop_early():
    with pytest.warns(mlgcp.ConvergenceWarning, match="8 of 8 fits did not converge"):
        assert not mlgcp.cross_validate(G, q=2, lam=0, max_iter=1).converged.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"folds": 29, "block": 13}, r"more folds \(29\) than blocks \(28"),
        ({"folds": 1}, "folds must be at least 2"),
        ({"lam": [0, -1]}, "lam must not be negative"),
        ({"xi": [0, 1.5]}, "xi must be between"),
        ({"q": []}, "q is empty"),
        ({"q": [0.5]}, "whole number"),
        ({"workers": 0}, "workers must be at least 1"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        mlgcp.cross_validate(G, **GRID | change)
