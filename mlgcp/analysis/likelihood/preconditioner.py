"""The sampler's mass matrix (a preconditioner), at every frequency.

Arrays over (field, frequency) are single precision, with real and imaginary parts side by side.
"""

from typing import NamedTuple

import numpy as np

from ...method.numerics.gaussian_fields import complex_normals
from ...support.compilation import kernel, subroutine
from ..fields.cells import Array
from .whittle import Parameters

_BLOCK = 2048  # values of a field at a time: fewer would defeat the prefetcher, and more the cache


class InverseMass(NamedTuple):
    """(K⁻¹ + diag(m))⁻¹ = diag(specific shrinkage) + BB', where B = diag(shrinkage) α root has rank q."""

    m: Array  # (type)
    alpha: Array
    specific: Array
    shrinkage: Array
    root: Array  # (factor, factor, frequency), upper triangular
    deviations: Array  # of the noise of the factors and then the types, with each frequency once


def inverse_mass(at: Parameters, spectra: Array, m: Array) -> InverseMass:
    alpha, (p, q) = at.alpha.astype(np.float32), at.alpha.shape
    specific = np.exp(at.log_sigma2, dtype=np.float32)[:, None] * spectra[q:]
    shrinkage, roots = 1 / (1 + specific * m[:, None]), np.sqrt(spectra[:q])
    information = (at.alpha[:, :, None] * at.alpha[:, None]).reshape(p, q * q).T @ (m[:, None] * shrinkage)
    inner = np.eye(q)[:, :, None] + roots[:, None] * information.reshape(q, q, spectra.shape[1]) * roots
    root = (roots[:, None] * _inverse_root(inner)).astype(np.float32)
    deviations = np.sqrt(np.vstack([np.ones_like(roots), specific * shrinkage]) / 2)
    specific, shrinkage, root = (np.repeat(values, 2, axis=-1) for values in (specific, shrinkage, root))
    return InverseMass(m, alpha, specific, shrinkage, root, deviations)


def _inverse_root(matrices: Array) -> Array:
    """The inverse of each upper Cholesky factor. LAPACK would take longer over so many tiny matrices."""
    upper, inverse = np.zeros_like(matrices), np.zeros_like(matrices)
    for l, row in enumerate(matrices):
        left = row[l:] - np.einsum("kf,kmf->mf", upper[:l, l], upper[:l, l:])
        upper[l, l:] = left / np.sqrt(left[0])
        inverse[l, l] = 1 / upper[l, l]
        inverse[:l, l] = -inverse[l, l] * np.einsum("mkf,kf->mf", inverse[:l, :l], upper[:l, l])
    return inverse


def noise(mass: InverseMass, torus: tuple[int, int], rng: np.random.Generator) -> Array:
    """The transform of real fields that have the inverse mass as their spectrum."""
    rows, columns = torus
    waves = complex_normals(mass.deviations, rng).reshape(len(mass.deviations), rows, -1)
    for column in (0,) if columns % 2 else (0, -1):  # Hermitian symmetry holds within these columns
        waves[:, :, column] += waves[:, -np.arange(rows), column].conj()
        waves[:, :, column] /= np.sqrt(2)
    shared, specific = np.split(waves.reshape(len(waves), -1).view(np.float32), [len(mass.root)])
    common = mass.alpha @ np.einsum("klf,lf->kf", mass.root, shared)
    common *= mass.shrinkage
    specific += common
    return specific


def accelerate(mass: InverseMass, z: Array, force: Array, velocity: Array, kick: float, drift: float) -> None:
    """Add `kick` times the acceleration to `velocity`, and then `drift` times that to `z`.

    The mass turns the prior's force, -K⁻¹z, into mz less z, so K is never inverted.
    """
    scratch = np.empty((2 * len(mass.root) + 1, _BLOCK), np.float32)
    _accelerate(mass, z, force, velocity, np.float32(kick), np.float32(drift), scratch)


@kernel()
def _accelerate(
    mass: InverseMass,
    z: Array,
    force: Array,
    velocity: Array,
    kick: np.float32,
    drift: np.float32,
    scratch: Array,
) -> None:
    """One pass over the arrays, where NumPy would fetch each several times."""
    m, alpha, specific, shrinkage, root, _ = mass
    p, q = alpha.shape
    projections, shared, own = scratch[:q], scratch[q:], scratch[2 * q]
    for start in range(0, z.shape[1], _BLOCK):
        n = min(_BLOCK, z.shape[1] - start)
        for k in range(2 * q):
            _clear(scratch[k])
        for i in range(p):
            zs, forces, shares = z[i, start:], force[i, start:], shrinkage[i, start:]
            for j in range(n):
                own[j] = (m[i] * zs[j] + forces[j]) * shares[j]
            for k in range(q):
                _add_multiple(projections[k], alpha[i, k], own, n)
        for k in range(q):
            for l in range(k, q):
                _add_product(shared[l], root[k, l, start:], projections[k], n)
        for k in range(q):
            _clear(projections[k])
            for l in range(k, q):
                _add_product(projections[k], root[k, l, start:], shared[l], n)
        for i in range(p):
            zs, forces, shares = z[i, start:], force[i, start:], shrinkage[i, start:]
            speeds, variances = velocity[i, start:], specific[i, start:]
            for j in range(n):
                own[j] = (m[i] * zs[j] + forces[j]) * variances[j]
            for k in range(q):
                _add_multiple(own, alpha[i, k], projections[k], n)
            for j in range(n):
                speeds[j] += kick * (own[j] * shares[j] - zs[j])
            _add_multiple(zs, drift, speeds, n)


@subroutine
def _clear(values: Array) -> None:
    for j in range(values.size):
        values[j] = 0


@subroutine
def _add_multiple(total: Array, factor: np.float32, values: Array, n: int) -> None:
    for j in range(n):
        total[j] += factor * values[j]


@subroutine
def _add_product(total: Array, factors: Array, values: Array, n: int) -> None:
    for j in range(n):
        total[j] += factors[j] * values[j]
