"""Newton's equations (H + damping) step = target, over the parameters that are free.

Small systems are factorised. Large ones use conjugate gradients, whose work grows as p², not p³.
Every function returns False if it finds that the matrix is not positive definite.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...support.checks import Floats
from ...support.compilation import part
from .data import Mask, Singles, singles
from .hessian import block_of, entry, multiply

_LARGEST_FACTORISED = 130
_MANY_TYPES = 21  # from here on, six factors are too many to factorise


class Small(NamedTuple):
    """Scratch for a factorisation."""

    matrix: Singles
    vector: Singles
    chosen: NDArray[np.int64]  # (free parameter, 2): its factor and entry
    kept: Mask  # one flag: `matrix` holds the mixtures' factorisation, which may precondition again


class Large(NamedTuple):
    """Scratch for conjugate gradients."""

    vectors: Singles
    inverses: Singles  # (factor, factor, type)
    basis: Singles  # (factor, mixture, entry)
    images: Singles  # (mixture, parameter): one factor's basis times its rows of the Hessian


def make_scratch(q: int, p: int, side: int) -> tuple[Small, Large | None]:
    """The solver is compiled with `Large` or without, so few types and many each wait for one copy only."""
    n, large = q * (p + 1), None
    if n > _LARGEST_FACTORISED or p >= _MANY_TYPES:
        shapes = [(3, q * side), (q, q, side), (q, q + 1, side), (q + 1, q * side)]
        n, large = max(_LARGEST_FACTORISED, q * (q + 1)), Large(*(singles(*s) for s in shapes))
    return Small(singles(n, n), singles(n), np.zeros((n, 2), np.int64), np.zeros(1, np.bool_)), large


@part()
def solve(
    hessian: Singles,
    damping: Floats,
    free: Mask,
    common: Floats,
    target: Floats,
    step: Singles,
    residual: Singles,
    small: Small,
    large: Large | None,
) -> bool:
    """`target` is zero where not `free`. `residual` receives the part of it that `step` does not meet."""
    (matrix, vector, chosen, kept), side, n = small, len(hessian), 0
    for j in range(free.size):
        step[j] = residual[j] = 0
        if free[j]:
            if n < len(chosen):
                chosen[n, 0], chosen[n, 1] = j // side, j % side
            n += 1
    if large is not None:  # noqa: SIM102  (numba drops the branch only if this test stands alone)
        if n > _LARGEST_FACTORISED:
            return _conjugate_gradients(hessian, damping, free, common, target, step, residual, small, large)
    kept[0] = False
    for b in range(n):
        l, i = chosen[b, 0], chosen[b, 1]
        for a in range(b + 1):
            matrix[a, b] = entry(hessian, l, i, chosen[a, 0], chosen[a, 1])
        matrix[b, b] += damping[l * side + i]
        vector[b] = target[l * side + i]
    if not _factorise(matrix, n):
        return False
    _substitute(matrix, vector, n)
    for a in range(n):
        step[chosen[a, 0] * side + chosen[a, 1]] = vector[a]
    return True


@part()
def _factorise(matrix: Singles, n: int) -> bool:
    """Overwrite the upper triangle of the n by n corner with U, where U'U is it; 1 / U on the diagonal."""
    for a in range(n):
        # Starting on a multiple of 8 from the end leaves no scalar tail; the spill is below the diagonal.
        first, last = np.uint64(max(n - (n - a + 7) // 8 * 8, 0)), np.uint64(n)
        row = matrix[a]
        for c in range(0, a - 3, 4):
            u0, u1, u2, u3 = matrix[c], matrix[c + 1], matrix[c + 2], matrix[c + 3]
            s0, s1, s2, s3 = u0[a], u1[a], u2[a], u3[a]
            for b in range(first, last):
                row[b] -= s0 * u0[b] + s1 * u1[b] + s2 * u2[b] + s3 * u3[b]
        for c in range(a - a % 4, a):
            u0 = matrix[c]
            s0 = u0[a]
            for b in range(first, last):
                row[b] -= s0 * u0[b]
        if not row[a] > 0:
            return False
        inverse = np.float32(1) / np.sqrt(row[a])
        for b in range(first, last):
            row[b] = row[b] * inverse if b > a else np.float32(0)
        row[a] = inverse
    return True


@part()
def _substitute(factor: Singles, vector: Singles, n: int) -> None:
    for a in range(n):
        vector[a] *= factor[a, a]
        known = vector[a]
        for b in range(np.uint64(a + 1), np.uint64(n)):
            vector[b] -= known * factor[a, b]
    for a in range(n - 1, -1, -1):
        total = np.float32(0)
        for b in range(np.uint64(a + 1), np.uint64(n)):
            total += factor[a, b] * vector[b]
        vector[a] = (vector[a] - total) * factor[a, a]


@part()
def _conjugate_gradients(
    hessian: Singles,
    damping: Floats,
    free: Mask,
    common: Floats,
    target: Floats,
    step: Singles,
    residual: Singles,
    coarse: Small,
    large: Large,
) -> bool:
    """Preconditioned by each type's own block, plus an exact solve over the mixtures of the factors.

    Mixing the factors barely changes the criterion, so those q² directions would converge slowest.
    """
    direction, image, guess = large.vectors[0], large.vectors[1], large.vectors[2]
    n, p, size = free.size, common.shape[1] - 1, 0.0
    if not _invert_types(hessian, damping, free, p, large.inverses, image):
        return False
    if not coarse.kept[0]:
        _fill_basis(free, common, large.basis)
        if not _factorise_mixtures(hessian, damping, p, coarse.matrix, large):
            return False
        coarse.kept[0] = True
    for j in range(n):
        size = max(size, abs(target[j]))
    for j in range(n):
        residual[j], direction[j] = target[j] / size, 0
    previous, enough = np.inf, 0.0
    for iteration in range(100):
        _precondition(large.inverses, large.basis, coarse, residual, guess)
        current = _dot(residual, guess)
        if iteration == 0:
            enough = 1e-2 * current
        if not current > enough:
            break
        for j in range(n):
            direction[j] = guess[j] + current / previous * direction[j] if free[j] else 0.0
        multiply(hessian, direction, image)
        for j in range(n):
            image[j] = image[j] + damping[j] * direction[j] if free[j] else 0.0
        bend = _dot(direction, image)
        if not bend > 0:
            return False
        for j in range(n):
            step[j] += size * current / bend * direction[j]
            residual[j] -= current / bend * image[j]
        previous = current
    for j in range(n):
        residual[j] *= size
    return True


@part()
def _dot(a: Singles, b: Singles) -> np.float32:
    total = np.float32(0)
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@part()
def _invert_types(
    hessian: Singles, damping: Floats, free: Mask, p: int, out: Singles, spare: Singles
) -> bool:
    """Invert every type's q by q block at once, by sweeping on each pivot. Fixed entries get zero."""
    q, _, side = out.shape
    for l in range(q):
        for m in range(l + 1):
            for i in range(p):
                bend = entry(hessian, l, i, m, i) if free[l * side + i] and free[m * side + i] else 0.0
                out[l, m, i] = out[m, l, i] = bend + damping[l * side + i] if l == m else bend
    for pivot in range(q):
        for i in range(p):
            if not out[pivot, pivot, i] > 0:
                return False
            spare[i] = 1 / out[pivot, pivot, i] if free[pivot * side + i] else 0.0
            out[pivot, pivot, i] = 1
        for i in range(p, side):
            spare[i] = 0
        for m in range(q):
            for i in range(side):
                out[pivot, m, i] *= spare[i]
        for l in range(q):
            if l != pivot:
                for i in range(side):
                    spare[i], out[l, pivot, i] = out[l, pivot, i], 0
                for m in range(q):
                    for i in range(side):
                        out[l, m, i] -= spare[i] * out[pivot, m, i]
    return True


@part()
def _fill_basis(free: Mask, common: Floats, basis: Singles) -> None:
    """For each factor, an orthonormal basis of all loadings, where its own are free, and of its own scale."""
    (q, _, side), p = basis.shape, common.shape[1] - 1
    for l in range(q):
        basis[l, q, p] = free[l * side + p]
        for m in range(q):
            vector = basis[l, m]
            for i in range(p):
                vector[i] = common[m, i] if free[l * side + i] else 0.0
            before = _dot(vector, vector)
            for earlier in range(m):
                shared = _dot(vector, basis[l, earlier])
                for i in range(side):
                    vector[i] -= shared * basis[l, earlier, i]
            after = _dot(vector, vector)
            scale = 1 / np.sqrt(after) if after > 1e-4 * before + 1e-20 else 0.0
            for i in range(p):
                vector[i] *= scale


@part()
def _factorise_mixtures(hessian: Singles, damping: Floats, p: int, matrix: Singles, large: Large) -> bool:
    _, _, basis, images = large
    q, count, side = basis.shape
    rows = hessian.reshape(side, hessian.size // side)
    for l in range(q):
        first, width = block_of(l, 0) * side, (l + 1) * side
        for r in range(count):
            for j in range(width):
                images[r, j] = 0
        # Four rows at a time, where they lie: BLAS would take longer to copy them than to multiply.
        for i in range(0, side, 4):
            h0, h1, h2, h3 = rows[i, first:], rows[i + 1, first:], rows[i + 2, first:], rows[i + 3, first:]
            for r in range(count if i + 4 > p else q):
                v0, v1, v2, v3 = basis[l, r, i], basis[l, r, i + 1], basis[l, r, i + 2], basis[l, r, i + 3]
                for j in range(width):
                    images[r, j] += v0 * h0[j] + v1 * h1[j] + v2 * h2[j] + v3 * h3[j]
        for m in range(l + 1):
            for r in range(count):
                for s in range(count):
                    matrix[m * count + s, l * count + r] = _dot(basis[m, s], images[r, m * side :])
        for r in range(l * count, (l + 1) * count):  # the block of a factor with itself is half held
            for s in range(r, (l + 1) * count):
                matrix[r, s] += matrix[s, r]
        # A factor's loadings are all damped alike, and its scale comes after them.
        for r in range(count):
            a = l * count + r
            matrix[a, a] += damping[l * side + (0 if r < q else p)]
    return _factorise(matrix, q * count)


@part()
def _precondition(
    inverses: Singles, basis: Singles, coarse: Small, residual: Singles, guess: Singles
) -> None:
    q, count, side = basis.shape
    for l in range(q):
        for r in range(count):
            coarse.vector[l * count + r] = _dot(basis[l, r], residual[l * side :])
    _substitute(coarse.matrix, coarse.vector, q * count)
    for l in range(q):
        out = guess[l * side :]
        for i in range(side):
            out[i] = 0
        for m in range(q):
            given = residual[m * side :]
            for i in range(side):
                out[i] += inverses[l, m, i] * given[i]
        for r in range(count):
            amount = coarse.vector[l * count + r]
            for i in range(side):
                out[i] += amount * basis[l, r, i]
