"""The posterior mode of the latent fields on a grid, by Newton's method with conjugate gradients.

The log intensities' random part f has prior covariance K. We keep f = K a beside its weights a, so K is
only ever multiplied by, with FFTs, and never formed or inverted. Each type's level is profiled out.
"""

import numpy as np
from scipy import fft

from ..method.model import Model
from ..space.grid import Grid
from ..support.checks import Floats
from ..support.tasks import map_on_threads, single_threaded_blas
from .cells import Array, cell_spectra

MAX_STEPS = 60
MAX_ITERATIONS = 400
_PIECE = 80_000  # values
_REACH = 9  # scales, at which every family's correlation has fallen to 0.0001


class Prior:
    """Multiplication by the covariance of the fields' means over cells."""

    def __init__(self, model: Model, grid: Grid, workers: int | None = None) -> None:
        self.model, self.grid = model, grid
        # Pieces of a few fields each stay in the processor's cache, and are shared among threads.
        few = max(_PIECE // (grid.shape[0] * grid.shape[1]), 1)
        self.cuts = range(few, model.p, few)
        self.workers = workers if self.cuts else 1
        own = np.split(np.column_stack([model.psi, model.sigma2]), self.cuts)
        fields = [np.column_stack([model.phi, np.ones(model.q)]), *own]
        self.pieces = list(map_on_threads(self._piece, fields, self.workers))

    def _piece(self, fields: Floats) -> tuple[dict[str, Array], list[int]]:
        """The spectra, by precision, of fields with these scales and variances; and their torus."""
        shape, scales = np.array(self.grid.shape), fields[:, :1] / self.grid.steps
        reach = (_REACH * scales.max(axis=0, initial=0) + 2).clip(max=np.maximum(3 * shape, 256))
        wide = [fft.next_fast_len(int(n), real=True) for n in shape + reach]
        spectra = cell_spectra(self.model.family, wide, scales)
        # On twice the grid no distance wraps, so the covariance beyond that can go.
        torus = [
            min(n, fft.next_fast_len(2 * own - 1, real=True)) for n, own in zip(wide, shape, strict=True)
        ]
        if torus != wide:
            rows, columns = (fft.ifftshift(np.arange(n) - n // 2) for n in torus)
            covariance = fft.irfft2(spectra, wide)[:, rows][:, :, columns]
            # A scale as long as even the wide torus has wrapped into a constant, which is no part of it.
            spectra = fft.rfft2(covariance - (covariance[:, :1, :1] - 1).clip(0)).real
        spectra *= fields[:, 1:, None]
        return {"d": spectra, "f": spectra.astype(np.float32)}, torus

    def times(self, weights: Array) -> Array:
        """K a for (type, y, x) weights, in their own precision."""
        alpha = self.model.alpha.astype(weights.dtype)
        values = [np.tensordot(alpha.T, weights, 1), *np.split(weights, self.cuts)]
        common, *specific = map_on_threads(self._convolve, list(enumerate(values)), self.workers)
        return np.tensordot(alpha, common, 1) + np.concatenate(specific)

    def factors(self, weights: Floats) -> Floats:
        return self._convolve((0, np.tensordot(self.model.alpha.T, weights, 1)))

    def _convolve(self, task: tuple[int, Array]) -> Array:
        (spectra, torus), values, (height, width) = self.pieces[task[0]], task[1], self.grid.shape
        waves = fft.fft(fft.rfft(values, torus[1]), torus[0], axis=1)
        waves *= spectra[values.dtype.char]
        return fft.irfft(fft.ifft(waves, axis=1, overwrite_x=True)[:, :height], torus[1])[..., :width]


@single_threaded_blas()
def posterior_mode(
    prior: Prior, counts: Floats, log_exposure: Floats, tolerance: float
) -> tuple[Floats, Floats, bool]:
    """The weights a, the log of expected counts less `log_exposure`, and whether the iteration converged.

    It stops once the next step should change the log intensities by less than `tolerance` (root mean square).
    """
    totals = counts.sum(axis=(1, 2), keepdims=True)

    def evaluate(weights: Floats, field: Floats) -> tuple[float, Floats]:
        log = log_exposure + field
        top = log.max(axis=(1, 2), keepdims=True)
        log_integral = top + np.log(np.exp(log - top).sum(axis=(1, 2), keepdims=True))
        value = np.vdot(counts - weights / 2, field) - np.vdot(totals, log_integral)
        return float(value), field - log_integral

    weights, field = np.zeros_like(counts), np.zeros_like(counts)
    (value, relative), moved = evaluate(weights, field), 0.0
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
        before, moved = moved, float(np.sqrt(np.mean(change**2)))
        # Near the mode the steps shrink at a steady rate, of which half is counted on.
        if converged := moved < tolerance or 2 * moved**2 < tolerance * before * (length == 1):
            break
    return weights, relative + np.log(np.where(totals > 0, totals, np.nan)), bool(converged)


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
