"""The default solver: damped Newton steps in all loadings and factor scales at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from ...support.compilation import kernel, part
from ...support.tasks import stop_if_cancelled
from .criterion import Work, evaluate, free_slope, gradient, make_work
from .data import Data, Mask, Penalty, Singles, Solution, singles
from .hessian import Terms, fill_hessian, half_form, make_hessian, multiply
from .linear import Large, Small, make_scratch, solve

_NEGLIGIBLE = 1e-5  # a factor with no loading above this moves log g by less than 1e-10


class _Step(NamedTuple):
    """The quadratic model, the point that it proposes, and scratch in the Hessian's padded layout."""

    slopes: Floats
    hessian: Singles
    common: Floats
    specific: Floats
    doubles: Floats
    singles: Singles
    masks: Mask
    places: NDArray[np.int64]


def newton(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, tol: float, max_iter: int
) -> Solution:
    """Descend from (`common`, `specific`) until the stationarity residual is at most `tol`."""
    common, specific = common.copy(), specific.copy()
    # A factor with no loadings is stationary, so it is left out of the work.
    alive = np.flatnonzero(common[:, :-1].any(axis=1))
    q, (p, _, side) = alive.size, data.square.shape
    if len(penalty.edges):
        penalty = penalty._replace(shift=np.ascontiguousarray(penalty.shift[:, alive]))
    living, (hessian, terms) = common[alive], make_hessian(data, q)
    n = q * side
    vectors = np.zeros((7, n)), singles(3, n), np.zeros((2, n), np.bool_), np.zeros((n, 2), np.int64)
    step = _Step(np.empty_like(living), hessian, np.empty_like(living), np.empty_like(specific), *vectors)
    scratch = make_work(data, q), terms, step, *make_scratch(q, p, side)
    history = np.empty(max_iter + 1)
    done, damping = 0, 1e-4
    burst = max(int(1e7 / (hessian.size + 1)), 1)  # iterations between looks at Ctrl-C
    while True:
        stop_if_cancelled()
        last = min(done + burst, max_iter)
        done, residual, damping = _iterate(
            data, penalty, living, specific, history, done, last, tol, damping, *scratch
        )
        if done < last or done == max_iter:
            break
    common[alive] = living
    return Solution(common, specific, history[: done + 1], residual)


@kernel(allocates=False)
def _iterate(
    data: Data,
    penalty: Penalty,
    common: Floats,
    specific: Floats,
    history: Floats,
    first: int,
    last: int,
    tol: float,
    damping: float,
    work: Work,
    terms: Terms,
    step: _Step,
    small: Small,
    large: Large | None,
) -> tuple[int, float, float]:
    """Levenberg and Marquardt's rule: damp more after a poor step, and less after a good one."""
    if first == 0:
        history[0] = evaluate(data, penalty, common, specific, work)
    blind, least, reuse = 0, np.inf, False
    for done in range(first, last + 1):
        residual = gradient(data, penalty, common, work, step.slopes)
        if residual < least:
            blind, least = 0, residual
        if residual <= tol or done == last or blind > 8:
            break
        if not reuse:
            fill_hessian(data, penalty, common, specific, work, terms, step.hessian)
            _fill_metric(data.unit, common, work.curves, step.doubles[0])
            small.kept[0] = False
        raised = False
        while True:
            promised = _minimise_model(data.low, data.high, penalty.l1, common, damping, step, small, large)
            if promised > 0:
                _drop_negligible_factors(step.common)
                _copy(specific, step.specific)
                value = evaluate(data, penalty, step.common, step.specific, work)
                # Near the end, rounding hides the fall; the model is then trusted while the residual drops.
                if max(promised, value - history[done]) < 1e-13 * history[done]:
                    blind += 1
                    ratio = 1.0
                    break
                ratio = (history[done] - value) / promised
                if ratio > 0:
                    break
            damping, raised, small.kept[0] = 4 * damping, True, False
            if damping > 1e8:
                return done, residual, damping
        # Falling straight back to a damping that has just failed would most often fail again.
        relief = 0.1 if abs(ratio - 1) < 0.03 and not raised else 0.5
        damping = max(damping * (relief if ratio > 0.75 else 1.0 if ratio > 0.25 else 2.0), 1e-8)
        # A tiny step that went as promised leaves the Hessian good for the next.
        reuse = promised < 1e-6 * value and abs(ratio - 1) < 0.1
        history[done + 1] = value
        _copy(step.common, common)
        _copy(step.specific, specific)
    return done, residual, damping


@part()
def _fill_metric(unit: float, common: Floats, curves: Floats, metric: Floats) -> None:
    """What a unit step in each parameter costs in damping."""
    (q, _, count), p = curves.shape, common.shape[1] - 1
    for l in range(q):
        row, squares, size = metric[l * (metric.size // q) :], 0.0, 0.0
        for k in range(count):
            squares += curves[l, 0, k] ** 2
        for i in range(p):
            size += common[l, i] ** 2
            row[i] = unit * np.sqrt(squares / count + 1e-12)
        row[p] = row[0] * (size + 1e-6)


@part()
def _minimise_model(
    low: float,
    high: float,
    l1: float,
    common: Floats,
    damping: float,
    trial: _Step,
    small: Small,
    large: Large | None,
) -> float:
    """Move `trial` toward the minimum of the damped quadratic model plus the l1 term, within the bounds.

    Returns the fall that the undamped model promises, or 0 if more damping is needed. Each pass takes a
    Newton step with the signs held, and cuts it back where a loading crosses zero or a scale its bound.
    """
    slopes, hessian, proposed, _, doubles, vectors, masks, places = trial
    metric, point, slope, extra, target = doubles[0], doubles[1], doubles[2], doubles[3], doubles[4]
    moved, best, free, is_scale = doubles[5], doubles[6], masks[0], masks[1]
    step, unmet, cut = vectors[0], vectors[1], vectors[2]
    (q, width), side, n = common.shape, len(hessian), point.size
    for l in range(q):
        for i in range(width):
            j = l * side + i
            point[j], slope[j], extra[j] = common[l, i], slopes[l, i], damping * metric[j]
        is_scale[l * side + width - 1] = True
    fall = 0.0
    for _pass in range(4):
        for j in range(n):
            target[j] = -free_slope(low, high, l1, point[j], slope[j], is_scale[j])
            free[j] = target[j] != 0 or (low < point[j] < high if is_scale[j] else point[j] != 0)
        if not solve(hessian, extra, free, common, target, step, unmet, small, large):
            break
        ideal = 0.0
        for j in range(n):
            ideal += target[j] * step[j] / 2
        gain, length = 0.0, 1.0
        for _ in range(12):
            before = gain
            for stop_at_zero in range(2 if l1 > 0 else 1):
                # The move is length * step plus a few cuts, and the matrix times step is target - unmet.
                change = 0.0
                for j in range(n):
                    new = straight = point[j] + length * step[j]
                    if is_scale[j]:
                        new = min(max(straight, low), high)
                    elif stop_at_zero and straight * (point[j] if point[j] != 0 else target[j]) < 0:
                        new = 0.0
                    moved[j], cut[j], shift = new, new - straight, new - point[j]
                    change += shift * slope[j] + (shift + cut[j]) * length * (target[j] - unmet[j]) / 2
                    change += extra[j] * cut[j] ** 2 / 2 + (
                        0.0 if is_scale[j] else l1 * (abs(new) - abs(point[j]))
                    )
                change += half_form(hessian, cut, places)
                if -change > gain:
                    gain, moved, best = -change, best, moved
            if gain > 0 and (gain == before or gain > 0.75 * ideal * length):
                break
            length /= 2
        if gain == 0:
            break
        fall, point, best = fall + gain, best, point
        if ideal - gain < 0.2 * fall:
            break
        for j in range(n):
            step[j] = point[j] - best[j]
        multiply(hessian, step, unmet)
        for j in range(n):
            slope[j] += unmet[j] + extra[j] * step[j]
    for l in range(q):
        for i in range(width):
            proposed[l, i] = point[l * side + i]
            fall += extra[l * side + i] * (proposed[l, i] - common[l, i]) ** 2 / 2
    return fall


@part()
def _drop_negligible_factors(common: Floats) -> None:
    for l in range(len(common)):
        largest, p = 0.0, common.shape[1] - 1
        for i in range(p):
            largest = max(largest, abs(common[l, i]))
        for i in range(p if largest < _NEGLIGIBLE else 0):
            common[l, i] = 0.0


@part()
def _copy(source: Floats, target: Floats) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]
