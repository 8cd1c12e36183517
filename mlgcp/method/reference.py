"""The paper's method in plain NumPy, to be read. Numbers in brackets are the paper's equations.

It is slow, and checks no input. The tests hold the compiled code in the rest of this folder against it.
Arrays are indexed by types i and j, factors l and m, and lags k.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

Array = NDArray[np.float64]


@dataclass
class Theta:
    """The parameters of (1): loadings α[i, l], variances σ²[i], and the scales φ[l] and ψ[i]."""

    alpha: Array
    sigma2: Array
    phi: Array
    psi: Array


def curves(scales: Array, t: Array) -> Array:
    """The exponential correlation function at lags t, with a row for each scale."""
    return np.exp(-t / scales[:, None])


def log_g(theta: Theta, t: Array) -> Array:
    """(2): log g[i, j, k] = Σ_l α_il α_jl r_l(t_k) + 1(i = j) σ²_i c_i(t_k)."""
    common = np.einsum("il,jl,lk->ijk", theta.alpha, theta.alpha, curves(theta.phi, t))
    specific = theta.sigma2[:, None] * curves(theta.psi, t)
    return common + np.eye(len(specific))[:, :, None] * specific


def uniform(s: Array) -> Array:
    return (np.abs(s) <= 1) / 2


def estimate_g(
    points: Array,
    types: NDArray[np.intp],
    rho: Array,
    overlap: Callable[[Array, Array], Array],
    t: Array,
    b: float,
    kernel: Callable[[Array], Array] = uniform,
) -> Array:
    """(3), from each point's (x, y), type and intensity. `overlap(dx, dy)` is the area |W ∩ W_(dx, dy)|."""
    dx, dy = (column[:, None] - column for column in points.T)
    distance = np.sqrt(dx**2 + dy**2)
    u, v = np.nonzero((distance <= t[-1] + b) & ~np.eye(len(points), dtype=bool))
    weight = 1 / (rho[u] * rho[v] * overlap(dx[u, v], dy[u, v]))
    g = np.zeros((types.max() + 1, types.max() + 1, t.size))
    for k, lag in enumerate(t):
        np.add.at(g[:, :, k], (types[u], types[v]), weight * kernel((lag - distance[u, v]) / b) / b)
    return g / (2 * np.pi * t)


def responses(g: Array) -> tuple[Array, Array]:
    """y = log ĝ, and its weights w: ĝ for a type with itself, and half that for others, which count twice."""
    return np.log(np.where(g > 0, g, 1)), g * np.where(np.eye(len(g)), 1, 0.5)[:, :, None]


def criterion(theta: Theta, y: Array, w: Array, t: Array, lam: float = 0, xi: float = 0) -> float:
    """(7): the weighted sum of squares Q of (5), plus the elastic net penalty."""
    penalty = xi * np.abs(theta.alpha) + (1 - xi) * theta.alpha**2 / 2
    return float(np.sum(w * (y - log_g(theta, t)) ** 2) + lam * penalty.sum())


def update_row(i: int, theta: Theta, y: Array, w: Array, t: Array, lam: float, xi: float) -> None:
    """Lower (8), the part of the criterion that depends on σ²_i and on row i of α, in place."""
    r, c, old = curves(theta.phi, t), curves(theta.psi, t)[i], theta.alpha[i].copy()
    # The variance is the slope of a regression through the origin (appendix B.1).
    theta.sigma2[i] = max(0, (w[i, i] * c) @ (y[i, i] - old**2 @ r) / (w[i, i] @ c**2))

    # (10): each other type gives a linear regression on the row, and so does the tangent to its own curve.
    y_star, x_star, w_star = y[i].copy(), theta.alpha[:, :, None] * r, 2 * w[i]
    y_star[i] = y[i, i] + old**2 @ r - theta.sigma2[i] * c
    x_star[i] *= 2
    w_star[i] = w[i, i]
    gram = np.einsum("jk,jlk,jmk->lm", w_star, x_star, x_star)
    h = np.einsum("jk,jlk,jk->l", w_star, x_star, y_star)

    # (9): coordinate descent on that penalised regression, by soft thresholding (appendix B.2).
    new = old.copy()
    for _ in range(20):
        for l in range(new.size):
            z = 2 * (h[l] - gram[l] @ new + gram[l, l] * new[l])
            excess = abs(z) - lam * xi
            new[l] = np.sign(z) * excess / (2 * gram[l, l] + lam * (1 - xi)) if excess > 0 else 0

    # (11): halve the step until the criterion does not rise.
    before = criterion(theta, y, w, t, lam, xi)
    for step in [*0.5 ** np.arange(30), 0]:
        theta.alpha[i] = old + step * (new - old)
        if criterion(theta, y, w, t, lam, xi) <= before:
            break


def update_scales(name: str, theta: Theta, y: Array, w: Array, t: Array) -> Theta:
    """Minimise Q over log φ or log ψ (section 3.2). Unlike the paper, we bound them, so a minimum exists."""

    def with_scales(logs: Array) -> Theta:
        return replace(theta, **{name: np.exp(logs)})

    start = np.log(getattr(theta, name))
    if start.size == 0:
        return theta
    bounds = [np.log([t[0] / 2, 2 * t[-1]])] * start.size
    best = minimize(lambda logs: criterion(with_scales(logs), y, w, t), start, bounds=bounds, tol=1e-12)
    return with_scales(best.x)


def block_descent(
    start: Theta, y: Array, w: Array, t: Array, lam: float, xi: float, tol: float = 1e-10
) -> tuple[Theta, list[float]]:
    """The inner loop of algorithm 1. Returns the estimate, and the criterion after each sweep."""
    theta = replace(start, alpha=start.alpha.copy(), sigma2=start.sigma2.copy())
    history = [criterion(theta, y, w, t, lam, xi)]
    while len(history) == 1 or history[-2] - history[-1] > tol * history[0]:
        for i in range(len(y)):
            update_row(i, theta, y, w, t, lam, xi)
        theta = update_scales("phi", theta, y, w, t)
        theta = update_scales("psi", theta, y, w, t)
        history.append(criterion(theta, y, w, t, lam, xi))
    return theta, history


def path(start: Theta, y: Array, w: Array, t: Array, lams: Array, xi: float) -> list[Theta]:
    """Algorithm 1: an estimate for each of the increasing `lams`, each started from the one before."""
    estimates = [start]
    for lam in lams:
        estimates.append(block_descent(estimates[-1], y, w, t, lam, xi)[0])
    return estimates[1:]


def cross_validate(
    start: Theta, y: Array, w: Array, t: Array, lams: Array, xi: float, folds: NDArray[np.intp]
) -> Array:
    """CV_c by (λ, fold). Their mean over folds is (12), and (13) takes the q and λ for which that is least.

    `folds[i, j, k]` is the fold that hides an entry. It is symmetric, and -1 where i = j.
    """
    scores = np.zeros((len(lams), folds.max() + 1))
    for c in range(folds.max() + 1):
        for n, theta in enumerate(path(start, y, w * (folds != c), t, lams, xi)):
            scores[n, c] = criterion(theta, y, w * (folds == c), t) / 2  # each pair once
    return scores
