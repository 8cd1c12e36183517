"""The paper's cyclical block descent: σ² and α row by row, then φ, then ψ."""

import numpy as np

from ...support.checks import Floats
from ...support.compilation import kernel
from ...support.tasks import stop_if_cancelled
from .criterion import Work, evaluate, gradient, make_work
from .data import Data, Penalty, Solution
from .scales import fill_curve

_evaluate = kernel()(evaluate)


def block_descent(
    data: Data, penalty: Penalty, common: Floats, specific: Floats, tol: float, max_iter: int
) -> Solution:
    """Sweep from (`common`, `specific`) until the stationarity residual is at most `tol`."""
    common, specific = common.copy(), specific.copy()
    p, work = data.diagonal.size, make_work(data, len(common))
    i, j = np.triu_indices(p)
    weight, weighted_y = np.zeros((2, p, data.lags.size, p))
    for rows, packed in ((weight, data.weight), (weighted_y, data.weight * data.y)):
        rows[i, :, j] = rows[j, :, i] = packed.T * (i != j)[:, None]
    history = np.empty(max_iter + 1)
    history[0] = _evaluate(data, penalty, common, specific, work)
    done, residual = 0, np.inf if len(common) else 0.0
    burst = max(int(2e7 / (weight.size * (len(common) + 1) ** 2)), 1)  # sweeps between looks at Ctrl-C
    while residual > tol and done < max_iter:
        stop_if_cancelled()
        part = history[done + 1 : done + 1 + burst]
        taken, residual = _sweep(data, penalty, weight, weighted_y, common, specific, work, part, tol)
        done += taken
    return Solution(common, specific, history[: done + 1], residual)


@kernel()
def _sweep(
    data: Data,
    penalty: Penalty,
    weight: Floats,
    weighted_y: Floats,
    common: Floats,
    specific: Floats,
    work: Work,
    history: Floats,
    tol: float,
) -> tuple[int, float]:
    slopes = np.empty_like(common)
    for done in range(history.size):
        for i in range(len(specific)):
            _update_row(data, penalty, i, weight[i], weighted_y[i], common, specific, work)
        _update_phi(data, common, specific, work)
        history[done] = evaluate(data, penalty, common, specific, work)  # which is the update of ψ
        residual = gradient(data, penalty, common, work, slopes)
        if residual <= tol:
            break
    return done + 1, residual


@kernel()
def _update_row(
    data: Data,
    penalty: Penalty,
    i: int,
    weight: Floats,
    weighted_y: Floats,
    common: Floats,
    specific: Floats,
    work: Work,
) -> None:
    """Least squares for σ²_i, then one proximal Newton step with a line search for row i of α."""
    q, (count, p) = len(common), weight.shape
    curves, own_curve, own_weight = work.curves, work.own_curves[i, 0], data.own_weight[i]
    error = np.empty(count)
    product, norm = 0.0, 0.0
    for k in range(count):
        error[k] = data.own_y[i, k]
        for l in range(q):
            error[k] -= common[l, i] ** 2 * curves[l, 0, k]
        product += own_weight[k] * own_curve[k] * error[k]
        norm += own_weight[k] * own_curve[k] ** 2
    specific[i, 0] = product / norm if product > 0 and norm > 0 else 0.0

    # In the step d, the other types add d' cross d - 2 d' pull; the type's own term is linearised.
    cross, model = np.zeros((q, q)), np.zeros((q, q))
    pull, own_pull, step = np.zeros(q), np.zeros(q), np.zeros(q)
    for k in range(count):
        error[k] -= specific[i, 0] * own_curve[k]
        for l in range(q):
            total = 0.0
            for j in range(p):
                total += weighted_y[k, j] * common[l, j]
            pull[l] += total * curves[l, 0, k]
            own_pull[l] += 2 * own_weight[k] * error[k] * common[l, i] * curves[l, 0, k]
            for m in range(l + 1):
                total = 0.0
                for j in range(p):
                    total += weight[k, j] * common[l, j] * common[m, j]
                both = curves[l, 0, k] * curves[m, 0, k]
                cross[l, m] = cross[m, l] = cross[l, m] + both * total
                model[l, m] = model[m, l] = model[l, m] + both * (
                    total + 4 * own_weight[k] * common[l, i] * common[m, i]
                )
    for l in range(q):
        for m in range(q):
            pull[l] -= cross[l, m] * common[m, i]

    for _ in range(50):
        moved, size = 0.0, 0.0
        for l in range(q):
            target = pull[l] + own_pull[l] + model[l, l] * (common[l, i] + step[l])
            for m in range(q):
                target -= model[l, m] * step[m]
            bend = 2 * model[l, l] + penalty.l2
            new = np.copysign(max(2 * abs(target) - penalty.l1, 0.0), target) / bend if bend > 1e-200 else 0.0
            moved = max(moved, abs(new - common[l, i] - step[l]))
            step[l] = new - common[l, i]
            size = max(size, abs(step[l]))
        if moved <= 1e-3 * size:
            break

    for _ in range(30):
        change = 0.0
        for l in range(q):
            old, new = common[l, i], common[l, i] + step[l]
            change += penalty.l1 * (abs(new) - abs(old)) + step[l] * (
                penalty.l2 * (new + old) / 2 - 2 * pull[l]
            )
            for m in range(q):
                change += step[l] * cross[l, m] * step[m]
        for k in range(count):
            rise = 0.0
            for l in range(q):
                rise += step[l] * (2 * common[l, i] + step[l]) * curves[l, 0, k]
            change += own_weight[k] * rise * (rise - 2 * error[k])
        for l in range(q):
            if change <= 0:
                common[l, i] += step[l]
            step[l] /= 2
        if change <= 0:
            break


@kernel()
def _update_phi(data: Data, common: Floats, specific: Floats, work: Work) -> None:
    """Newton steps in each log φ. At each lag the criterion is r' gram r - 2 r' pull, in the curves r."""
    q, p, count = len(common), len(specific), data.lags.size
    products, curves = work.products, work.curves
    for l in range(q):
        for i in range(p):
            for j in range(i, p):
                products[l, data.diagonal[i] + j - i] = common[l, i] * common[l, j]
    gram, pull = np.empty((q, q, count)), np.empty((q, count))
    for k in range(count):
        for l in range(q):
            total = 0.0
            for pair in range(products.shape[1]):
                total += data.weight[k, pair] * data.y[k, pair] * products[l, pair]
            for i in range(p):
                total -= data.own_weight[i, k] * specific[i, 0] * work.own_curves[i, 0, k] * common[l, i] ** 2
            pull[l, k] = total
            for m in range(l + 1):
                total = 0.0
                for pair in range(products.shape[1]):
                    total += data.weight[k, pair] * products[l, pair] * products[m, pair]
                gram[l, m, k] = gram[m, l, k] = total
    half_slope, trial = np.empty(count), np.empty((3, count))
    for turn in range(3 * q):
        l = turn % q
        slope, bend = 0.0, 0.0
        for k in range(count):
            half_slope[k] = -pull[l, k]
            for m in range(q):
                half_slope[k] += gram[l, m, k] * curves[m, 0, k]
            slope += half_slope[k] * curves[l, 1, k]
            bend += half_slope[k] * curves[l, 2, k] + gram[l, l, k] * curves[l, 1, k] ** 2
        # Undamped, the tiny random loadings of the first sweeps would throw φ to a bound.
        bend = max(bend, 0.0) + 0.01 * data.unit
        step = -slope / bend if bend > 2 * abs(slope) else -0.5 * np.sign(slope)
        for _ in range(20):
            new = min(max(common[l, p] + step, data.low), data.high)
            fill_curve(data.family, data.lags, new, trial)
            change = 0.0
            for k in range(count):
                rise = trial[0, k] - curves[l, 0, k]
                change += rise * (2 * half_slope[k] + gram[l, l, k] * rise)
            if change <= 0:
                common[l, p] = new
                fill_curve(data.family, data.lags, new, curves[l])
                break
            step /= 2
