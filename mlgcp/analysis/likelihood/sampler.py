"""Draws of the log intensities given the counts, by Langevin dynamics in the Fourier basis.

The fields move as a particle of mass K⁻¹ + diag(m) would, where m is each type's mean count in a cell. If
the counts were Gaussian and even, every mode would then swing at one pace. The steps are Leimkuhler and
Matthews's BAOAB, which samples a Gaussian exactly at any stable size. The size follows from the fastest
mode, and the force is capped far beyond where the fields should ever be, so they cannot overflow.

Arrays over (field, frequency) are single precision, with real and imaginary parts side by side.
"""

import numpy as np
from scipy import fft

from ...method.numerics.gaussian_fields import complex_normals
from ...support.checks import Floats
from ...support.constants import CAPPED_COUNT, FRICTION, SETTLING_STEPS, STEP_SIZE, STEPS_PER_DRAW, STIFFEST
from ...support.tasks import stop_if_cancelled
from ..cells import Array
from .counts import Counts, Image
from .whittle import Parameters


class InverseMass:
    """(K⁻¹ + diag(m))⁻¹ at every frequency: a diagonal, plus a part of rank q."""

    def __init__(self, at: Parameters, spectra: Array, m: Array) -> None:
        p, q = at.alpha.shape
        specific = np.exp(at.log_sigma2, dtype=np.float32)[:, None] * spectra[q:]
        unseen, roots = 1 / (1 + specific * m), np.sqrt(spectra[:q].T)[:, :, None]
        seen = (m * unseen).T @ (at.alpha[:, :, None] * at.alpha[:, None]).reshape(p, q * q)
        inner = np.eye(q) + roots * seen.reshape(len(roots), q, q) * roots.swapaxes(1, 2)
        root = roots * _inverse_root(inner)
        self.alpha = at.alpha.astype(np.float32)
        self.deviations = np.sqrt(np.vstack([np.ones_like(spectra[:q]), specific * unseen]) / 2)
        self.specific, self.unseen, self.root = (
            np.repeat(part.astype(np.float32), 2, axis=-1)
            for part in (specific, unseen, root.transpose(1, 2, 0))
        )

    def times(self, force: Array) -> Array:
        """Overwrites `force`, as a fresh array would have to be fetched into the cache."""
        force *= self.unseen
        shared = np.einsum("klf,kf->lf", self.root, self.alpha.T @ force)
        force *= self.specific
        return self._plus_common(force, shared)

    def noise(self, torus: tuple[int, int], rng: np.random.Generator) -> Array:
        """The transform of real fields with this spectrum."""
        rows, columns = torus
        waves = complex_normals(self.deviations, rng).reshape(len(self.deviations), rows, -1)
        for column in (0,) if columns % 2 else (0, -1):  # these are their own mirror images
            waves[:, :, column] += waves[:, -np.arange(rows), column].conj()
            waves[:, :, column] /= np.sqrt(2)
        noise, q = waves.reshape(len(waves), -1).view(np.float32), len(self.root)
        return self._plus_common(noise[q:], noise[:q])

    def _plus_common(self, specific: Array, shared: Array) -> Array:
        common = self.alpha @ np.einsum("klf,lf->kf", self.root, shared)
        common *= self.unseen
        specific += common
        return specific


def _inverse_root(matrices: Array) -> Array:
    """The inverse of each upper Cholesky factor. LAPACK would take longer over so many tiny matrices."""
    lower = np.linalg.cholesky(matrices).transpose(1, 2, 0).copy()
    inverse = np.zeros_like(lower)
    for l, row in enumerate(lower):
        inverse[l, l] = 1
        inverse[l] = (inverse[l] - np.einsum("kf,kmf->mf", row[:l], inverse[:l])) / row[l]
    return inverse.T


class Sampler:
    """One image's fields, which each round takes up where the last left them."""

    def __init__(self, counts: Counts, image: Image, at: Parameters, rng: np.random.Generator) -> None:
        self.counts, self.image, self.rng = counts, image, rng
        self.totals, fullest = image.counts.sum(axis=(1, 2)), image.counts.max(axis=(1, 2))
        self.mean = self.totals / np.float32(np.prod(image.torus.shape))
        self.m = np.maximum(self.mean, fullest / STIFFEST)[:, None]
        self.cap = CAPPED_COUNT[0] * fullest + CAPPED_COUNT[1]
        self.count_waves, self.fastest = self._waves(image.counts), np.zeros_like(image.counts)
        self.step_size, self.capped = STEP_SIZE, False
        # A draw from the prior is already right where there are no data, which is where fields move slowest.
        self.z = self._inverse_mass(at, 0 * self.m).noise(image.torus.shape, rng)
        self.velocity, mass = np.zeros_like(self.z), self._inverse_mass(at, self.m)
        step = self._step(mass, image.counts + self.mean[:, None, None])
        for _ in range(SETTLING_STEPS):  # far from the counts, the fields must lose speed as they gain it
            self._move(mass, step, 1, np.array(0.5, np.float32))

    def table(self, at: Parameters, draws: int) -> Floats:
        """The sums of T over each ring's frequencies. Afterward, `capped` tells if the cap was reached."""
        torus, weights, self.capped = self.image.torus, self.counts.weights, False
        mass = self._inverse_mass(at, self.m)
        step = self._step(mass, self._expected())
        # Where a type has no points, its modes swing more slowly, and more friction would stall them.
        pace = np.exp(np.log(mass.unseen).mean(axis=0) / 2)
        kept, roots = np.exp(-FRICTION * STEPS_PER_DRAW * step * pace), np.sqrt(torus.copies)
        table, squares = np.zeros((len(self.counts.sizes), *2 * weights.shape)), np.zeros_like(self.z)
        for _ in range(draws):
            z, residual = self._move(mass, step, STEPS_PER_DRAW, kept)
            y = (z + residual / weights[:, None].astype(np.float32)).view(np.complex64)
            y = (y.take(torus.order, axis=1) * roots).view(np.float32)
            for sums, ring in zip(table, np.split(y, 2 * torus.starts[1:-1], axis=1), strict=True):
                sums += ring @ ring.T
            squares += (self.count_waves - residual) ** 2
        self.step_size *= 0.7 if self.capped else 1
        # With each type's total fixed, the curvature h is its mean count less |μ̂|² / total.
        squares = squares[:, ::2] + squares[:, 1::2]
        curvature = self.mean[:, None] - squares / (draws * self.totals.clip(1)[:, None])
        rest = torus.ring_sums(weights[:, None] - curvature) / weights**2
        return table / draws + rest[:, :, None] * np.eye(weights.size)

    def _inverse_mass(self, at: Parameters, m: Array) -> InverseMass:
        return InverseMass(
            at, self.counts.mixture(at.log_scales).astype(np.float32) @ self.image.torus.spectra, m
        )

    def _move(self, mass: InverseMass, step: float, steps: int, kept: Array) -> tuple[Array, Array]:
        """Take these steps, and renew the velocity in the last. Returns z and n - μ at that one's start."""
        stop_if_cancelled()
        for index in range(steps):
            z, expected = self.z, self._expected()
            residual = self._waves(np.subtract(self.image.counts, expected, out=expected))
            # The mass turns the prior's force -K⁻¹z into mz less z, so K is never inverted.
            push = self.m * z
            push += residual
            push = mass.times(push)
            push -= z
            push *= step
            self.velocity += push
            drift = self.velocity
            if index == steps - 1:
                fresh = mass.noise(self.image.torus.shape, self.rng)
                fresh *= np.sqrt(1 - kept**2)
                fresh += np.multiply(kept, drift, out=push)
                self.velocity = fresh
                drift += fresh
                drift /= 2
            self.z = np.multiply(drift, step, out=push)
            self.z += z
        return z, residual

    def _step(self, mass: InverseMass, expected: Array) -> float:
        """From the square of the fastest mode's frequency, by power iteration."""
        roots, shares = np.sqrt(expected), expected / expected.sum(axis=(1, 2), keepdims=True).clip(1e-30)
        fresh = expected * self.rng.standard_normal(expected.shape, np.float32)
        mode, size = self.fastest + fresh / np.linalg.norm(fresh), 0.0
        for _ in range(4):
            force = roots * mode
            force -= shares * force.sum(axis=(1, 2), keepdims=True)
            moved = self._cells(mass.times(self._waves(force)))
            mode = roots * (moved - np.einsum("iyx,iyx->i", shares, moved)[:, None, None])
            size = float(np.linalg.norm(mode))
            mode /= max(size, 1e-30)
        self.fastest = mode
        return float(self.step_size / np.sqrt(size + 4))  # the modes that the counts leave alone need 1

    def _expected(self) -> Array:
        expected = self._cells(self.z) + self.image.log_exposure
        expected -= expected.max(axis=(1, 2), keepdims=True)
        np.exp(expected, out=expected)
        highest = self.totals / expected.sum(axis=(1, 2))
        expected *= highest[:, None, None]
        if (highest > self.cap).any():
            self.capped = True
            np.minimum(expected, self.cap[:, None, None], out=expected)
        return expected

    def _waves(self, cells: Array) -> Array:
        rows, columns = self.image.torus.shape
        waves = fft.fft(fft.rfft(cells, columns, norm="ortho"), rows, 1, "ortho", overwrite_x=True)
        return waves.reshape(len(cells), -1).view(np.float32)

    def _cells(self, waves: Array) -> Array:
        (p, height, width), (rows, columns) = self.image.counts.shape, self.image.torus.shape
        kept = fft.ifft(waves.view(np.complex64).reshape(p, rows, -1), axis=1, norm="ortho")[:, :height]
        return fft.irfft(kept, columns, norm="ortho")[:, :, :width]
