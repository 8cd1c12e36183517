"""Log-linear Poisson regression of many types on the same cells, with a level for each image."""

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from ...support.constants import COLLINEAR, LEAST_INFORMATION


class Regression:
    """The whitened design, shared by all types and by refits.

    Up to the levels, a type's log likelihood is β·Σ z(u) - Σ_images n log ∫ exp(β·z), which is concave.
    """

    def __init__(self, terms: list[Floats], areas: list[Floats]) -> None:
        total = sum(area.sum() for area in areas)
        self.shares = [area[area > 0] / total for area in areas]
        inside = [z[:, area > 0] for z, area in zip(terms, areas, strict=True)]
        self.means = np.array([z @ w / w.sum() for z, w in zip(inside, self.shares, strict=True)])
        centred = [z - mean[:, None] for z, mean in zip(inside, self.means, strict=True)]
        size = np.max([np.abs(z).max(axis=1) for z in inside], axis=0)
        spread = np.max([np.ptp(z, axis=1) for z in inside], axis=0)
        self.constant = spread <= 1e-12 * size
        scale = np.where(self.constant, 0, 1 / np.where(self.constant, 1, spread))
        weighted = np.hstack(
            [z * scale[:, None] * np.sqrt(w) for z, w in zip(centred, self.shares, strict=True)]
        )
        deviation = np.where(self.constant, 1, np.linalg.norm(weighted, axis=1))
        triangle = np.linalg.qr(weighted.T / deviation, mode="r")
        _, lengths, directions = np.linalg.svd(triangle, full_matrices=False)
        kept = lengths > COLLINEAR * lengths.max(initial=0)
        self.collinear = ~self.constant & ((directions[kept] ** 2).sum(axis=0) < 1 - 1e-6)
        self.whiten = directions[kept] / lengths[kept, None] * (scale / deviation)
        self.design = [self.whiten @ z for z in centred]

    def fit(self, counts: Floats, sums: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Slopes (type, term), from counts (image, type) and sums of the terms over each type's points.

        Where the likelihood has no maximum, as when a type is absent from a category, the whitened
        slopes get a standard normal prior. The second result marks those types.
        """
        scores = (sums - counts.T @ self.means) @ self.whiten.T
        slopes, shrunk = np.zeros_like(scores), np.zeros(len(scores), dtype=bool)
        for i in np.flatnonzero(counts.any(axis=0)) if self.whiten.size else ():
            slopes[i], found = self._maximise(counts[:, i], scores[i], 0.0)
            if not found:
                slopes[i], shrunk[i] = self._maximise(counts[:, i], scores[i], 1.0)[0], True
        return slopes @ self.whiten, shrunk

    def _maximise(self, counts: Floats, score: Floats, ridge: float) -> tuple[Floats, bool]:
        """Newton's method with step halving."""
        images = [(counts[m], self.design[m], self.shares[m]) for m in np.flatnonzero(counts)]

        def evaluate(beta: Floats) -> tuple[float, list[Floats]]:
            value, weights = beta @ score - ridge * beta @ beta / 2, []
            for n, z, share in images:
                eta = beta @ z
                mass = share * np.exp(eta - eta.max())
                value -= n * (np.log(mass.sum()) + eta.max())
                weights.append(mass / mass.sum())
            return float(value), weights

        beta = np.zeros(score.size)
        value, weights = evaluate(beta)
        for _ in range(100):
            gradient, information = score - ridge * beta, ridge * np.eye(beta.size)
            for (n, z, _), weight in zip(images, weights, strict=True):
                mean, scaled = z @ weight, z * np.sqrt(weight)
                gradient -= n * mean
                information += n * (scaled @ scaled.T - np.outer(mean, mean))
            if np.linalg.eigvalsh(information)[0] < LEAST_INFORMATION:
                break
            step = np.linalg.solve(information, gradient)
            if (gain := gradient @ step) < 1e-7:
                return beta + step, True
            # A first step into an overshoot would look like a lack of information.
            length = min(1.0, 10 / max(np.ptp(step @ z) for _, z, _ in images)) if gain > 1 else 1.0
            trial = evaluate(beta + length * step)
            while trial[0] < value + 0.1 * length * gain and length > 1e-9:
                length /= 2
                trial = evaluate(beta + length * step)
            beta, (value, weights) = beta + length * step, trial
        return beta, False
