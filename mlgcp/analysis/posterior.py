"""The posterior mode of the latent fields on a grid, by Newton's method with conjugate gradients.

The log intensities' random part f has prior covariance K. We keep f = K a beside its weights a, so K is
only ever multiplied by, with FFTs, and never formed or inverted. Each type's level is profiled out.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..method.correlation import correlation
from ..method.model import Model
from ..space.grid import Grid
from ..support.checks import Floats
from ..support.tasks import map_on_threads

Array = NDArray[Any]
MAX_STEPS = 60
MAX_ITERATIONS = 400
_PIECE = 80_000  # values
_FAINT = 1e-4  # a correlation that a step's direction can do without


class Prior:
    """Multiplication by the covariance of the fields' means over cells."""

    def __init__(self, model: Model, grid: Grid) -> None:
        self.shape, self.alpha = grid.shape, model.alpha
        # On twice the grid no distance wraps, so products are exact.
        self.torus = [fft.next_fast_len(2 * n - 1, real=True) for n in grid.shape]
        spectra = np.array([self._spectrum(model.family, grid, s) for s in (*model.phi, *model.psi)])
        self.common, self.specific = spectra[: model.q], spectra[model.q :] * model.sigma2[:, None, None]
        # Pieces of a few fields each stay in the processor's cache, and are shared among threads.
        few = max(_PIECE // (self.shape[0] * self.shape[1]), 1)
        self._cuts = range(few, model.p, few)
        pieces = [self.common, *np.split(self.specific, self._cuts)]
        self._exact = [(piece, self.torus) for piece in pieces]
        self._single = [self._shortened(piece) for piece in pieces]

    def _spectrum(self, family: str, grid: Grid, scale: float) -> Floats:
        # A field that varies within a cell is averaged over k by k points of it.
        k = int(np.clip(np.ceil(max(grid.steps) / scale - 1e-6), 1, 6))
        shifts = np.arange(1 - k, k)
        weights = (k - np.abs(shifts)) / k**2
        dy, dx = (
            (np.arange(n // 2 + 1) + shifts[:, None] / k) * step / scale
            for n, step in zip(self.torus, grid.steps, strict=True)
        )
        quarter = sum(
            weight * correlation(family, np.hypot(y[:, None, None], dx.T)) @ weights
            for weight, y in zip(weights, dy, strict=True)
        )
        folded = (np.minimum(np.arange(n), n - np.arange(n)) for n in self.torus)
        return fft.rfft2(np.asarray(quarter)[np.ix_(*folded)]).real

    def _shortened(self, spectra: Floats) -> tuple[Array, list[int]]:
        """In single precision, on a torus that is padded only as far as these fields' correlation reaches."""
        covariance = fft.irfft2(spectra, self.torus)
        felt = (covariance > _FAINT * covariance[:, :1, :1]).any(axis=0)
        torus = [
            min(fft.next_fast_len(n + np.count_nonzero(felt.any(axis=other)[:n]), real=True), whole)
            for n, other, whole in zip(self.shape, (1, 0), self.torus, strict=True)
        ]
        rows, columns = (fft.ifftshift(np.arange(n) - n // 2) for n in torus)
        return fft.rfft2(covariance[:, rows][:, :, columns]).real.astype(np.float32), torus

    def times(self, weights: Array) -> Array:
        """K a for (type, y, x) weights, in their own precision."""
        alpha = self.alpha.astype(weights.dtype)
        pieces = self._single if weights.dtype == np.float32 else self._exact
        values = [np.tensordot(alpha.T, weights, 1), *np.split(weights, self._cuts)]
        tasks = [(*piece, own) for piece, own in zip(pieces, values, strict=True)]
        workers = None if self._cuts else 1
        common, *specific = map_on_threads(lambda task: self._convolve(*task), tasks, workers)
        return np.tensordot(alpha, common, 1) + np.concatenate(specific)

    def factors(self, weights: Floats) -> Floats:
        return self._convolve(self.common, self.torus, np.tensordot(self.alpha.T, weights, 1))

    def _convolve(self, spectra: Array, torus: list[int], values: Array) -> Array:
        waves = fft.fft(fft.rfft(values, torus[1]), torus[0], axis=1)
        waves *= spectra
        kept = fft.ifft(waves, axis=1, overwrite_x=True)[:, : self.shape[0]]
        return fft.irfft(kept, torus[1])[..., : self.shape[1]]


def posterior_mode(
    prior: Prior, counts: Floats, log_exposure: Floats, tolerance: float
) -> tuple[Floats, Floats, bool]:
    """The weights a, the log of expected counts less `log_exposure`, and whether the iteration converged.

    It stops once a Newton step changes the log intensities by less than `tolerance` (root mean square).
    """
    totals = counts.sum(axis=(1, 2), keepdims=True)

    def evaluate(weights: Floats, field: Floats) -> tuple[float, Floats]:
        log = log_exposure + field
        top = log.max(axis=(1, 2), keepdims=True)
        log_integral = top + np.log(np.exp(log - top).sum(axis=(1, 2), keepdims=True))
        value = np.vdot(counts - weights / 2, field) - np.vdot(totals, log_integral)
        return float(value), field - log_integral

    weights, field = np.zeros_like(counts), np.zeros_like(counts)
    value, relative = evaluate(weights, field)
    for _ in range(MAX_STEPS):
        expected = totals * np.exp(log_exposure + relative)
        gradient = counts - expected - weights
        # Where an intensity must rise, exp is steeper along the step than at its start. The
        # logarithmic mean allows for that, and is Newton's own curvature at the mode.
        rise = gradient.clip(1e-30)
        curvature = np.maximum(expected, rise / np.log1p(rise / expected.clip(1e-30)))
        step = _newton_step(prior, gradient, curvature)
        change = prior.times(step)
        for length in 0.5 ** np.arange(30):
            trial = evaluate(weights + length * step, field + length * change)
            if trial[0] >= value - 1e-13 * abs(value):
                break
        weights, field, (value, relative) = weights + length * step, field + length * change, trial
        if converged := bool(np.sqrt(np.mean(change**2)) < tolerance):
            break
    return weights, relative + np.log(np.where(totals > 0, totals, np.nan)), converged


def _newton_step(prior: Prior, gradient: Floats, curvature: Floats) -> Floats:
    """Weights d with (K⁻¹ + H) K d ≈ gradient, by conjugate gradients preconditioned with K.

    Single precision is enough for a direction: the caller measures what it achieves in double.
    """
    size = np.abs(gradient).max() or 1.0
    residual, diagonal = (gradient / size).astype(np.float32), curvature.astype(np.float32)
    shares = (curvature / curvature.sum(axis=(1, 2), keepdims=True)).astype(np.float32)
    step, direction = np.zeros_like(residual), residual.copy()
    smoothed = prior.times(residual)
    norm, gained = np.vdot(residual, smoothed), [0.0]
    for iteration in range(1, MAX_ITERATIONS + 1):
        centred = smoothed - np.einsum("iyx,iyx->i", shares, smoothed)[:, None, None]
        product = direction + diagonal * centred
        if norm <= 1e-30 or (bend := np.vdot(smoothed, product)) <= 0:
            break
        length = norm / bend
        step += length * direction
        residual -= length * product
        # Stop when the later half of the iterations added little to the gain.
        gained.append(gained[-1] + float(length * norm))
        if iteration >= 4 and gained[-1] - gained[iteration // 2] < 0.2 * gained[-1]:
            break
        preconditioned = prior.times(residual)
        previous, norm = norm, np.vdot(residual, preconditioned)
        direction = residual + norm / previous * direction
        smoothed = preconditioned + norm / previous * smoothed
    return size * step.astype(np.float64)
