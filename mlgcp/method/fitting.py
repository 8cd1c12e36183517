"""Regularised least squares fits, with restarts, at one λ or along a path."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..support.checks import Floats, finite_array, number, whole
from ..support.constants import (
    BATCH_OF_STARTS,
    CONFIRMATIONS,
    LOADINGS_PER_BATCH,
    MOST_BATCHES,
    SAME_CORRELATION,
    SAME_OBJECTIVE,
    TOLERANCE,
)
from ..support.tasks import run_tasks, single_threaded_blas
from ..support.warnings import ConvergenceWarning, warn
from .criterion import Problem, make_problem
from .model import Model, as_model, correlation_matrix
from .result import Fit
from .solver.data import Data, Solution


def fit(
    pcf: xr.Dataset | xr.DataArray,
    q: int,
    lam: float = 0.0,
    xi: float = 0.5,
    *,
    seed: int = 0,
    starts: int | None = None,
    start: Model | Fit | None = None,
    scale_bounds: tuple[float, float] | None = None,
    weights: ArrayLike | xr.DataArray | None = None,
    psi_prior: tuple[float, float] | None = None,
    family: str = "exponential",
    penalty: str = "elastic_net",
    solver: str = "newton",
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    workers: int | None = None,
) -> Fit:
    r"""Fit the model to estimated pair correlation functions, by minimising

    .. math:: \sum_{i,j,k} w_{ijk} \big(\log \hat g_{ij}(t_k) - \log g_{ij}(t_k)\big)^2
              + \lambda \Big(\xi \sum_{i,l} |\alpha_{il}| + (1 - \xi) P(\alpha)\Big).

    Parameters
    ----------
    pcf
        The result of `cross_pcf`, or any labelled ``g(type_i, type_j, lag)``.
    q
        The number of common factors. It may be 0.
    lam, xi
        The penalty's strength λ, and the lasso's share ξ of it: 0 is ridge, 1 is the lasso.
    seed
        Seeds the random starts.
    starts
        The number of random starts, of which the best is kept. By default, up to four batches of 16 to
        128 (more for small problems) until four starts reach the best objective, with a warning if they
        do not settle the answer. The block descent has one start by default.
    start
        A model or fit from which to start once, instead.
    scale_bounds
        Limits on φ and ψ; by default, half the first lag and twice the last. Without limits, the
        criterion need not have a minimum.
    weights
        The weights w, shaped like g. By default the paper's: :math:`\hat g_{ij} / 2`, and
        :math:`\hat g_{ii}` on the diagonal. A cell with :math:`\hat g = 0` always has weight 0.
    psi_prior
        A pair (m, κ), which adds :math:`\kappa \sum_i \log^2(\psi_i / m)` and so shrinks ψ toward m.
    family
        The correlation function; see `Model`.
    penalty
        The term P. ``"elastic_net"``: :math:`\sum \alpha_{il}^2 / 2`. ``"group"``:
        :math:`\sum_i \|\alpha_{i\cdot}\|`, which sets whole rows to zero. ``"fused"``:
        :math:`\sum_{i<j} \|\alpha_{i\cdot} - \alpha_{j\cdot}\| / (p - 1)`, which makes rows equal.
        ``"adaptive_group"`` and ``"adaptive_fused"`` divide each norm by its square in the unpenalised fit,
        so that short ones vanish while long ones are barely shrunk. The starts are then those of that fit.
    solver
        ``"newton"``, damped Newton steps in all parameters at once, or ``"block"``, the paper's cyclical
        block descent. They minimise the same criterion.
    tol, max_iter
        The solver stops when `Fit.residual` is at most `tol`, or with a warning after `max_iter`
        iterations: by default, 2,000 Newton steps or 50,000 sweeps.
    workers
        The number of threads for the starts; by default, all cores. It does not affect the result.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1.0], [0.5], [-0.5]], sigma2=[1, 1, 1], phi=[0.1], psi=[0.02, 0.03, 0.04])
    >>> result = mlgcp.fit(truth.pcf([0.01, 0.03, 0.05, 0.1, 0.2]), q=1)
    >>> result.converged, result.model.alpha.round(3).ravel()
    (True, array([ 1. ,  0.5, -0.5]))
    """
    problem = make_problem(pcf, weights, scale_bounds, psi_prior, family, penalty, solver, tol, max_iter)
    return _fit_path(problem, q, np.array([number("lam", lam)]), xi, seed, starts, start, workers)[0]


def fit_path(
    pcf: xr.Dataset | xr.DataArray,
    q: int,
    lam: ArrayLike,
    xi: float = 0.5,
    *,
    seed: int = 0,
    starts: int | None = 1,
    start: Model | Fit | None = None,
    scale_bounds: tuple[float, float] | None = None,
    weights: ArrayLike | xr.DataArray | None = None,
    psi_prior: tuple[float, float] | None = None,
    family: str = "exponential",
    penalty: str = "elastic_net",
    solver: str = "newton",
    tol: float = TOLERANCE,
    max_iter: int | None = None,
    workers: int | None = None,
) -> list[Fit]:
    """A `fit` for each of the increasing values `lam`, each started from the one before.

    The path runs upward because a factor that the penalty has removed never comes back. `starts` and
    `start` apply to the first λ; the other arguments are those of `fit`.

    Examples
    --------
    >>> import mlgcp
    >>> path = mlgcp.fit_path(mlgcp.example_pcf(), q=2, lam=[0, 0.1, 100], xi=1)
    >>> [result.model.effective_q for result in path]
    [2, 2, 0]
    """
    problem = make_problem(pcf, weights, scale_bounds, psi_prior, family, penalty, solver, tol, max_iter)
    values = finite_array("lam", lam)
    if values.size == 0 or np.any(np.diff(values) <= 0):
        raise ValueError("lam must be one or more values in strictly increasing order")
    number("lam", values[0])
    return _fit_path(problem, q, values, xi, seed, starts, start, workers)


def _fit_path(
    problem: Problem,
    q: int,
    lam: Floats,
    xi: float,
    seed: int,
    starts: int | None,
    start: Model | Fit | None,
    workers: int | None,
) -> list[Fit]:
    q, xi, seed = problem.checked_q(q), number("xi", xi, 0, 1), whole("seed", seed)
    start = None if start is None else as_model(start, "start")
    if start is not None and (start.p, start.q) != (len(problem.types), q):
        raise ValueError(f"start must be a Model with {len(problem.types)} types and q = {q}, not {start!r}")
    if starts is not None and whole("starts", starts, 1) > 1 and start is not None:
        raise ValueError("give either a start or several starts, not both")
    if q == 0 or (starts is None and problem.solver == "block"):
        starts = 1
    with single_threaded_blas():
        data, first_lam = problem.data(), problem.first_lam(lam)
        if start is None:
            best, settled, by_start = _restart(problem, data, q, first_lam, xi, seed, starts, workers)
        else:
            best, settled, by_start = (
                problem.solve(data, first_lam, xi, problem.state(data, start)),
                None,
                None,
            )
        problem = problem.after(best)
        fits: list[Fit] = []
        for value, solution in zip(lam.tolist(), problem.path(data, best, lam, xi), strict=True):
            if by_start is not None and solution is best:
                loss, objective = by_start[by_start[:, 1].argmin()].tolist()
            else:
                loss, objective = problem.objective(solution, value, xi)
            restarts = None if fits else by_start
            fits.append(
                Fit(
                    model=problem.model(solution),
                    lam=value,
                    xi=xi,
                    objective=objective,
                    loss=loss,
                    residual=solution.residual,
                    history=solution.history.copy(),
                    scale_bounds=problem.scale_bounds,
                    start_objectives=np.array([objective] if restarts is None else restarts[:, 1]),
                    settled=None if fits else settled,
                    empty_cells=int(np.count_nonzero(data.weight == 0)),
                    lags=problem.lags,
                    settings=problem.settings() | {"seed": seed},
                )
            )
    if stopped := [result for result in fits if not result.converged]:
        warn(
            f"The fit at lam = {stopped[0].lam:g} did not converge: its residual is "
            f"{stopped[0].residual:.1e} after {stopped[0].iterations} iterations, and tol is "
            f"{problem.tol:g}. Raise max_iter, or lower q.",
            ConvergenceWarning,
        )
    elif starts is None and settled is False:
        warn(
            f"The data do not settle the fit at q = {q}, lam = {first_lam:g}: of "
            f"{fits[0].start_objectives.size} starts, too few reach the best objective, or those that do "
            "give different correlations. Lower q, or raise lam.",
            ConvergenceWarning,
        )
    return fits


def _restart(
    problem: Problem,
    data: Data,
    q: int,
    lam: float,
    xi: float,
    seed: int,
    starts: int | None,
    workers: int | None,
) -> tuple[Solution, bool | None, Floats]:
    """The best solution; whether the best few agree; and each start's Q and objective."""

    def solve(index: int) -> tuple[Solution, tuple[float, float]]:
        solution = problem.solve_afresh(data, q, lam, xi, seed, index)
        return solution, problem.objective(solution, lam, xi)

    outcomes: list[tuple[Solution, tuple[float, float]]] = []
    negligible = 1e-9 * (problem.weight * problem.y**2).sum()
    # Small problems have more local minima, and their starts cost next to nothing.
    batch = int(starts or np.clip(LOADINGS_PER_BATCH // (q * len(problem.types)), *BATCH_OF_STARTS))
    for _ in range(1 if starts else MOST_BATCHES):
        outcomes += run_tasks(solve, range(len(outcomes), len(outcomes) + batch), workers=workers)
        by_start = np.array([values for _, values in outcomes])
        objectives = by_start[:, 1]
        close = np.count_nonzero(objectives <= objectives.min() * (1 + SAME_OBJECTIVE) + negligible)
        if close >= CONFIRMATIONS:
            break
    ranked = [outcomes[index][0] for index in np.argsort(objectives, kind="stable")]
    if len(ranked) == 1:
        return ranked[0], None, by_start
    correlations = [correlation_matrix(best.common[:, :-1].T, best.specific[:, 0]) for best in ranked[:close]]
    spread = np.ptp(correlations, axis=0).max()
    return ranked[0], bool(close >= min(CONFIRMATIONS, len(ranked)) and spread <= SAME_CORRELATION), by_start
