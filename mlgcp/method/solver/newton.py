"""The default solver: damped Newton steps in all loadings and factor scales at once."""

import numpy as np

from ...support.checks import Floats
from ...support.compilation import kernel
from ...support.tasks import stop_if_cancelled
from .criterion import Work, evaluate, free_slope, gradient, make_work
from .data import Data, Penalty, Singles, Solution
from .hessian import fill_hessian
from .linear import solve

_NEGLIGIBLE = 1e-5  # a factor with no loading above this moves log g by less than 1e-10


def newton(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, tol: float, max_iter: int
) -> Solution:
    """Descend from (`common`, `specific`) until the stationarity residual is at most `tol`."""
    common, specific = common.copy(), specific.copy()
    # A factor with no loadings is stationary, so it is left out of the work.
    alive = np.flatnonzero(common[:, :-1].any(axis=1))
    q, p = alive.size, data.diagonal.size
    if len(penalty.edges):
        penalty = penalty._replace(shift=np.ascontiguousarray(penalty.shift[:, alive]))
    living, work = common[alive], make_work(data, q)
    gram = np.empty((q * (q + 1) // 2, p * p), np.float32)
    hessian = np.empty((q, p + 1, q, p + 1), np.float32)
    history = np.empty(max_iter + 1)
    history[0] = evaluate(data, penalty, living, specific, work)
    done, residual, damping = 0, 0.0, 1e-4
    burst = max(int(2e7 / (hessian.size + 1)), 1)  # iterations between looks at Ctrl-C
    while q > 0:
        stop_if_cancelled()
        allowed = min(burst, max_iter - done)
        part = history[done : done + allowed + 1]
        taken, residual, damping = _iterate(
            data, penalty, living, specific, work, gram, hessian, part, tol, damping
        )
        done += taken
        if taken < allowed or done == max_iter:
            break
    common[alive] = living
    return Solution(common, specific, history[: done + 1], residual)


@kernel()
def _iterate(
    data: Data,
    penalty: Penalty,
    common: Floats,
    specific: Floats,
    work: Work,
    gram: Singles,
    hessian: Singles,
    history: Floats,
    tol: float,
    damping: float,
) -> tuple[int, float, float]:
    """Levenberg and Marquardt's rule: damp more after a poor step, and less after a good one."""
    q, width = common.shape
    slopes, metric, trial = np.empty((q, width)), np.empty((q, width)), np.empty((q, width))
    trial_specific = np.empty_like(specific)
    matrix = hessian.reshape(q * width, q * width)
    blind, least = 0, np.inf
    for done in range(history.size):
        residual = gradient(data, penalty, common, work, slopes)
        if residual < least:
            blind, least = 0, residual
        if residual <= tol or done == history.size - 1 or blind > 8:
            break
        fill_hessian(data, penalty, common, specific, work, gram, hessian)
        _fill_metric(data, common, work, metric)
        while True:
            promised = _minimise_model(data, penalty.l1, common, slopes, matrix, metric, damping, trial)
            if promised > 0:
                _drop_negligible_factors(trial)
                _copy(specific, trial_specific)
                value = evaluate(data, penalty, trial, trial_specific, work)
                # Near the end, rounding hides the fall; the model is then trusted while the residual drops.
                if max(promised, value - history[done]) < 1e-13 * history[done]:
                    blind += 1
                    ratio = 1.0
                    break
                ratio = (history[done] - value) / promised
                if ratio > 0:
                    break
            damping *= 4
            if damping > 1e8:
                return done, residual, damping
        damping = max(damping * (0.25 if ratio > 0.75 else 1.0 if ratio > 0.25 else 2.0), 1e-8)
        history[done + 1] = value
        _copy(trial, common)
        _copy(trial_specific, specific)
    return done, residual, damping


@kernel()
def _fill_metric(data: Data, common: Floats, work: Work, metric: Floats) -> None:
    """What a unit step in each parameter costs in damping."""
    q, p = common.shape[0], common.shape[1] - 1
    for l in range(q):
        squares, size = 0.0, 0.0
        for k in range(data.lags.size):
            squares += work.curves[l, 0, k] ** 2
        for i in range(p):
            size += common[l, i] ** 2
        metric[l, :p] = data.unit * np.sqrt(squares / data.lags.size + 1e-12)
        metric[l, p] = metric[l, 0] * (size + 1e-6)


@kernel()
def _minimise_model(
    data: Data,
    l1: float,
    common: Floats,
    slopes: Floats,
    hessian: Singles,
    metric: Floats,
    damping: float,
    trial: Floats,
) -> float:
    """Move `trial` toward the minimum of the damped quadratic model plus the l1 term, within the bounds.

    Returns the fall that the undamped model promises, or 0 if more damping is needed. Each pass takes a
    Newton step with the signs held, and cuts it back where a loading crosses zero or a scale its bound.
    """
    width, n = common.shape[1], common.size
    _copy(common, trial)
    point, start = trial.reshape(n), common.reshape(n)
    slope, extra, target, step = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    moved, bent, best, best_bent = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    single, image = np.empty(n, np.float32), np.empty(n, np.float32)
    free, is_scale = np.empty(n, np.bool_), np.zeros(n, np.bool_)
    is_scale[width - 1 :: width] = True
    for j in range(n):
        slope[j], extra[j] = slopes.flat[j], damping * metric.flat[j]
    fall = 0.0
    for _pass in range(4):
        for j in range(n):
            target[j] = -free_slope(data, l1, point[j], slope[j], is_scale[j])
            free[j] = target[j] != 0 or (data.low < point[j] < data.high if is_scale[j] else point[j] != 0)
        if not solve(hessian, extra, free, common, target, step):
            break
        ideal = 0.0
        for j in range(n):
            single[j] = step[j]
            ideal += target[j] * step[j] / 2
        np.dot(hessian, single, image)
        gain, length = 0.0, 1.0
        for _ in range(12):
            before = gain
            for stop_at_zero in range(2 if l1 > 0 else 1):
                for j in range(n):
                    bent[j] = length * image[j]
                for j in range(n):
                    moved[j] = straight = point[j] + length * step[j]
                    if is_scale[j]:
                        moved[j] = min(max(straight, data.low), data.high)
                    elif stop_at_zero and straight * (point[j] if point[j] != 0 else target[j]) < 0:
                        moved[j] = 0.0
                    if moved[j] != straight:
                        cut = moved[j] - straight
                        for other in range(n):
                            bent[other] += cut * hessian[j, other]
                change = 0.0
                for j in range(n):
                    bent[j] += extra[j] * (moved[j] - point[j])
                    change += (moved[j] - point[j]) * (slope[j] + bent[j] / 2)
                    change += 0.0 if is_scale[j] else l1 * (abs(moved[j]) - abs(point[j]))
                if -change > gain:
                    gain = -change
                    moved, best, bent, best_bent = best, moved, best_bent, bent
            if gain > 0 and (gain == before or gain > 0.75 * ideal * length):
                break
            length /= 2
        if gain == 0:
            break
        for j in range(n):
            point[j] = best[j]
            slope[j] += best_bent[j]
        fall += gain
        if ideal - gain < 0.2 * fall:
            break
    for j in range(n):
        fall += extra[j] * (point[j] - start[j]) ** 2 / 2
    return fall


@kernel()
def _drop_negligible_factors(common: Floats) -> None:
    for l in range(len(common)):
        largest = 0.0
        for i in range(common.shape[1] - 1):
            largest = max(largest, abs(common[l, i]))
        if largest < _NEGLIGIBLE:
            common[l, :-1] = 0.0


@kernel()
def _copy(source: Floats, target: Floats) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]
