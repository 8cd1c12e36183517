"""From an analysis to the maximum of the likelihood, with checks on how well that was reached."""

import numpy as np
import pandas as pd

from ...method.model import Model, correlation_matrix
from ...support.checks import Floats, instance, positive, whole
from ...support.constants import (
    DRAWS_PER_ROUND,
    EARLY_DRAWS,
    FINAL_ITERATIONS,
    FIRST_VARIANCES,
    LIKELIHOOD_TOLERANCES,
    MOMENTUM,
    ROUND_ITERATIONS,
    ROUNDS,
    SLIGHT_VARIANCE,
)
from ...support.tasks import map_on_threads, progress_bar
from ...support.text import length
from ...support.version import __version__
from ...support.warnings import ConvergenceWarning, warn
from ..background import refuse_contrasts
from ..pipeline import Analysis
from .account import about_estimates, convergence_failures, described
from .counts import Counts, choose_cell, gridded
from .guards import guarded
from .result import Refinement
from .sampler import Sampler
from .whittle import Parameters, bounds, fit_table


def refine(
    analysis: Analysis,
    seed: int = 0,
    *,
    resolution: float | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> Refinement:
    r"""Refit an analysis's model by maximum likelihood, which uses more of the data than pairs of points.

    Given the fields' means z over the cells of a grid, each type's points fall in the cells with chances

    .. math:: \pi_{ic} \propto |c| \, \hat\rho_{ic} \exp z_{ic}.

    The likelihood averages over z, which takes Monte Carlo draws. Two independent runs go on until they
    agree and have come to rest. Weak priors steady the estimates of rare types and weak factors. The trend,
    the family and the number of factors are the analysis's, and its fit is the start.

    Points of one type at one location count once, but rounded or snapped locations are scattered. By default
    a cell is at least four times as wide as a hard core, and twice the spacing of snapped locations.

    Parameters
    ----------
    analysis
        The result of `analyse`, without ``relative=True``.
    seed
        Seeds the draws.
    resolution
        The side of a cell. By default a third of the shortest scale of interest, or more in large problems.
    workers, progress
        The number of threads, of which two are of use, and whether to show a bar. They do not affect the
        result.

    Warns
    -----
    ConvergenceWarning
        If the runs do not converge. The result then says why.

    Examples
    --------
    >>> import mlgcp
    >>> truth = mlgcp.Model([[1.0], [0.8], [-0.8]], sigma2=[0.5, 0.5, 0.5], phi=[0.06], psi=[0.04] * 3)
    >>> refined = mlgcp.refine(mlgcp.analyse(mlgcp.simulate(truth, (0, 1, 0, 1), seed=0)))
    >>> refined.converged, bool(abs(refined.model.correlation() - truth.correlation()).max() < 0.15)
    (True, True)
    """
    instance("analysis", analysis, Analysis, " from analyse")
    refuse_contrasts(analysis.fit, "The likelihood is that of the counts in cells")
    seed, first = whole("seed", seed), analysis.fit.model
    draws = np.random.default_rng(seed).spawn(3)
    pattern, finest, guard = guarded(analysis, draws.pop())
    cell = choose_cell(analysis, finest) if resolution is None else positive("resolution", resolution)
    if cell > (reach := float(analysis.fit.lags[-1])):
        raise ValueError(
            f"cells of {length(cell, pattern.unit)} are wider than the longest lag, so the likelihood would "
            "see no clustering: give a finer resolution, or longer lags"
        )
    counts = gridded(pattern, analysis.intensity, first.family, cell, reach, workers)
    log_scales = np.log(np.concatenate([first.phi, first.psi]) / cell)
    start = Parameters(first.alpha, np.log(first.sigma2.clip(*FIRST_VARIANCES)), log_scales)
    runs = [Run(counts, start, rng) for rng in draws]
    with progress_bar("Likelihood", ROUNDS[0], progress, unit="round") as bar:
        for rounds in ROUNDS:
            bar.total = rounds
            while runs[0].rounds < rounds:
                list(map_on_threads(Run.advance, runs, workers))
                bar.update()
            best, checks = _estimate(runs, workers)
            stable = max(run.last_capped for run in runs) <= rounds // 2
            if settled := bool(stable and checks.le(checks["tolerance"], axis=0).all(axis=None)):
                break
    phi, psi = np.split(cell * np.exp(best.log_scales), [first.q])
    model = Model(best.alpha, np.exp(best.log_sigma2), phi, psi, types=first.types, family=first.family)
    low, high = (cell * np.exp(counts.log_scale_bounds)).tolist()
    settings = {
        "family": first.family,
        "q": first.q,
        "resolution": cell,
        "shortest_scale": low,
        "longest_scale": high,
        "points": len(analysis.pattern),
        "repeats": len(analysis.pattern) - len(pattern),
        "rounds": rounds,
        "seed": seed,
        "mlgcp_version": __version__,
    }
    model = model.canonical()
    failures = list(convergence_failures(model, checks, stable, settled))
    cautions = about_estimates(model, analysis, cell, (low, high))
    for text in failures:
        warn(text, ConvergenceWarning)
    method = described(settings, checks, pattern.unit)
    doubts = (*failures, *[guard] * bool(guard), *(caution.text for caution in cautions))
    return Refinement(model, not failures, checks, settings, method, doubts)


class Run:
    """Rounds of drawing the table and fitting the model to it."""

    def __init__(self, counts: Counts, start: Parameters, rng: np.random.Generator) -> None:
        self.counts, self.rng, self.bounds = counts, rng, bounds(counts, start)
        self.fitted = self.ahead = start.like(start.flat().clip(*self.bounds))
        self.samplers: list[Sampler] = []
        self.rounds = self.last_capped = 0
        self.total, self.totals = np.zeros(1), dict[int, Floats]()

    def advance(self) -> None:
        counts, before = self.counts, self.fitted.flat()
        self.samplers = self.samplers or [
            Sampler(counts, image, self.ahead, self.rng) for image in counts.images
        ]
        draws = EARLY_DRAWS if self.rounds < ROUNDS[0] // 2 else DRAWS_PER_ROUND
        sums = sum(sampler.table(self.ahead, draws) for sampler in self.samplers)
        table = sums / counts.sizes.clip(1)[:, None, None]
        if any(sampler.capped for sampler in self.samplers):  # its steps are now shorter; the model waits
            self.last_capped = self.rounds + 1
        else:
            self.fitted = fit_table(counts, table, self.ahead, ROUND_ITERATIONS)
        ahead = self.fitted.flat() + MOMENTUM * (self.rounds > 0) * (self.fitted.flat() - before)
        self.ahead = self.fitted.like(ahead.clip(*self.bounds))
        self.rounds, self.total = self.rounds + 1, self.total + table
        if any(self.rounds * multiple in ROUNDS for multiple in (1, 2, 4)):
            self.totals[self.rounds] = self.total

    def later_half(self, rounds: int) -> Floats:
        """The mean table of the later half of the first `rounds`."""
        return (self.totals[rounds] - self.totals[rounds // 2]) / (rounds // 2)


def _estimate(runs: list[Run], workers: int | None) -> tuple[Parameters, pd.DataFrame]:
    """The fit to both runs' tables, which unlike loadings can be averaged, and the checks on it."""
    one, two = runs
    tasks = [(one, (one.later_half(n) + two.later_half(n)) / 2) for n in (one.rounds, one.rounds // 2)]
    tasks += [(run, run.later_half(run.rounds)) for run in runs]
    best, earlier, *each = map_on_threads(
        lambda task: fit_table(one.counts, task[1], task[0].fitted, FINAL_ITERATIONS), tasks, workers
    )
    checks = {"error": _distances(*each) / 2, "drift": _distances(best, earlier)}
    return best, pd.DataFrame(
        checks | {"tolerance": [*LIKELIHOOD_TOLERANCES.values()]}, [*LIKELIHOOD_TOLERANCES]
    )


def _distances(*both: Parameters) -> Floats:
    measures = []
    for alpha, log_sigma2, _ in both:
        common, specific = (alpha**2).sum(axis=1), np.exp(log_sigma2)
        # What hardly clusters has no correlations to speak of, and none that could settle.
        variance = np.maximum(common + specific, SLIGHT_VARIANCE)
        pairs = correlation_matrix(alpha, variance - common)[np.triu_indices(len(alpha), 1)]
        measures.append((pairs, common / variance, np.log(variance)))
    return np.sqrt([np.mean((a - b) ** 2) for a, b in zip(*measures, strict=True)])
