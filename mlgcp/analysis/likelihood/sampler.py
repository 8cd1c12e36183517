"""Draws of the log intensities given the counts, by Langevin dynamics in the Fourier basis.

The fields move as a particle of mass K⁻¹ + diag(m) would, where m is each type's mean count in a cell. If
the counts were Gaussian and even, every mode would then swing at one pace. The steps are Leimkuhler and
Matthews's BAOAB, which samples a Gaussian exactly at any stable size. The size follows from the fastest
mode, and the force is capped far beyond where the fields should ever be, so they cannot overflow.
"""

import numpy as np
from scipy import fft

from ...support.checks import Floats
from ...support.constants import CAPPED_COUNT, FRICTION, SETTLING_STEPS, STEP_SIZE, STEPS_PER_DRAW, STIFFEST
from ...support.tasks import stop_if_cancelled
from ..cells import Array
from .counts import Counts, Image
from .mass import InverseMass, accelerate, inverse_mass, noise
from .whittle import Parameters

_PIECE = 100_000  # values that go through the FFTs at a time, and stay in cache meanwhile


class Sampler:
    """One image's fields, which each round takes up where the last left them."""

    def __init__(self, counts: Counts, image: Image, at: Parameters, rng: np.random.Generator) -> None:
        self.counts, self.image, self.rng = counts, image, rng
        self.totals, fullest = image.counts.sum(axis=(1, 2)), image.counts.max(axis=(1, 2))
        self.mean = self.totals / np.float32(np.prod(image.torus.shape))
        self.m = np.maximum(self.mean, fullest / STIFFEST)
        self.cap = CAPPED_COUNT[0] * fullest + CAPPED_COUNT[1]
        self.count_waves, self.fastest = self._waves(image.counts), np.zeros_like(image.counts)
        self.step_size, self.capped = STEP_SIZE, False
        few = max(_PIECE // int(np.prod(image.torus.shape)), 1)
        self.pieces = [slice(first, first + few) for first in range(0, len(fullest), few)]
        # A draw from the prior is already right where there are no data, which is where fields move slowest.
        self.z = noise(self._inverse_mass(at, 0 * self.m), image.torus.shape, rng)
        self.velocity, self.residual = np.zeros((2, *self.z.shape), np.float32)
        mass = self._inverse_mass(at, self.m)
        step = self._step(mass, image.counts + self.mean[:, None, None])
        for _ in range(SETTLING_STEPS):  # far from the counts, the fields must lose speed as they gain it
            self._move(mass, step, 1, np.array(0.5, np.float32))

    def table(self, at: Parameters, draws: int) -> Floats:
        """The sums of T over each ring's frequencies. Afterward, `capped` tells if the cap was reached."""
        torus, weights, self.capped = self.image.torus, self.counts.weights, False
        mass = self._inverse_mass(at, self.m)
        step = self._step(mass, np.concatenate([self._expected(types) for types in self.pieces]))
        # Where a type has no points, its modes swing more slowly, and more friction would stall them.
        pace = np.exp(np.log(mass.unseen).mean(axis=0) / 2)
        kept, roots = np.exp(-FRICTION * STEPS_PER_DRAW * step * pace), np.sqrt(torus.copies)
        table, squares = np.zeros((len(self.counts.sizes), *2 * weights.shape)), np.zeros_like(self.z)
        for _ in range(draws):
            z = self._move(mass, step, STEPS_PER_DRAW, kept)
            y = (z + self.residual / weights[:, None].astype(np.float32)).view(np.complex64)
            y = (y.take(torus.order, axis=1) * roots).view(np.float32)
            for sums, ring in zip(table, np.split(y, 2 * torus.starts[1:-1], axis=1), strict=True):
                sums += ring @ ring.T
            squares += (self.count_waves - self.residual) ** 2
        self.step_size *= 0.7 if self.capped else 1
        # With each type's total fixed, the curvature h is its mean count less |μ̂|² / total.
        squares = squares[:, ::2] + squares[:, 1::2]
        curvature = self.mean[:, None] - squares / (draws * self.totals.clip(1)[:, None])
        rest = torus.ring_sums(weights[:, None] - curvature) / weights**2
        return table / draws + rest[:, :, None] * np.eye(weights.size)

    def _inverse_mass(self, at: Parameters, m: Array) -> InverseMass:
        return inverse_mass(
            at, self.counts.mixture(at.log_scales).astype(np.float32) @ self.image.torus.spectra, m
        )

    def _move(self, mass: InverseMass, step: float, steps: int, kept: Array) -> Array:
        """Take these steps, and renew the velocity in the last. Returns z at that one's start.

        There, `residual` is n - μ.
        """
        stop_if_cancelled()
        for drift in [step] * (steps - 1) + [0]:
            for types in self.pieces:
                self.residual[types] = self._waves(self.image.counts[types] - self._expected(types))
            accelerate(mass, self.z, self.residual, self.velocity, step, drift)
        z, before = self.z, self.velocity
        self.velocity = noise(mass, self.image.torus.shape, self.rng)
        self.velocity *= np.sqrt(1 - kept**2)
        self.velocity += kept * before
        before += self.velocity
        self.z = np.multiply(before, step / 2, out=before)
        self.z += z
        return z

    def _step(self, mass: InverseMass, expected: Array) -> float:
        """From the square of the fastest mode's frequency, by power iteration."""
        roots, shares = np.sqrt(expected), expected / expected.sum(axis=(1, 2), keepdims=True).clip(1e-30)
        fresh = expected * self.rng.standard_normal(expected.shape, np.float32)
        mode, size = self.fastest + fresh / np.linalg.norm(fresh), 0.0
        for _ in range(4):
            force = roots * mode
            force -= shares * force.sum(axis=(1, 2), keepdims=True)
            rest, waves = np.zeros((2, *self.z.shape), np.float32)
            accelerate(mass, rest, self._waves(force), waves, 1, 0)
            moved = self._cells(waves)
            mode = roots * (moved - np.einsum("iyx,iyx->i", shares, moved)[:, None, None])
            size = float(np.linalg.norm(mode))
            mode /= max(size, 1e-30)
        self.fastest = mode
        return float(self.step_size / np.sqrt(size + 4))  # the modes that the counts leave alone need 1

    def _expected(self, types: slice) -> Array:
        expected = self._cells(self.z[types]) + self.image.log_exposure[types]
        expected -= expected.max(axis=(1, 2), keepdims=True)
        np.exp(expected, out=expected)
        highest = self.totals[types] / expected.sum(axis=(1, 2))
        expected *= highest[:, None, None]
        if (highest > self.cap[types]).any():
            self.capped = True
            np.minimum(expected, self.cap[types, None, None], out=expected)
        return expected

    def _waves(self, cells: Array) -> Array:
        rows, columns = self.image.torus.shape
        waves = fft.fft(fft.rfft(cells, columns, norm="ortho"), rows, 1, "ortho", overwrite_x=True)
        return waves.reshape(len(cells), -1).view(np.float32)

    def _cells(self, waves: Array) -> Array:
        (_, height, width), (rows, columns) = self.image.counts.shape, self.image.torus.shape
        waves = waves.view(np.complex64).reshape(len(waves), rows, -1)
        kept = fft.ifft(waves, axis=1, norm="ortho")[:, :height]
        return fft.irfft(kept, columns, norm="ortho")[:, :, :width]
