"""Newton's equations (H + damping) step = target, over the parameters that are free.

Small systems are factorised. Large ones use conjugate gradients, whose work grows as p², not p³.
Every function returns False if it finds that the matrix is not positive definite.
"""

import numpy as np

from ...support.checks import Floats
from ...support.compilation import kernel
from .data import Mask, Singles

_LARGEST_FACTORISED = 130


@kernel()
def solve(
    hessian: Singles, damping: Floats, free: Mask, common: Floats, target: Floats, step: Floats
) -> bool:
    """`hessian` is square; the vectors are flat, and `target` is zero where not `free`."""
    chosen = np.empty(free.size, np.uint32)
    n = 0
    for j in range(free.size):
        step[j] = 0.0
        if free[j]:
            chosen[n] = j
            n += 1
    if n > _LARGEST_FACTORISED:
        return _conjugate_gradients(hessian, damping, free, common, target, step)
    matrix, vector = np.zeros((n, n), np.float32), np.empty(n, np.float32)
    for a in range(n):
        for b in range(a, n):
            matrix[a, b] = hessian[chosen[a], chosen[b]]
        matrix[a, a] += damping[chosen[a]]
        vector[a] = target[chosen[a]]
    if not _factorise(matrix):
        return False
    _substitute(matrix, vector)
    for a in range(n):
        step[chosen[a]] = vector[a]
    return True


@kernel()
def _factorise(matrix: Singles) -> bool:
    """Overwrite the upper triangle with U, where U'U is the matrix, but with 1 / U on the diagonal."""
    n = len(matrix)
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


@kernel()
def _substitute(factor: Singles, vector: Singles) -> None:
    n = vector.size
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


@kernel()
def _conjugate_gradients(
    hessian: Singles, damping: Floats, free: Mask, common: Floats, target: Floats, step: Floats
) -> bool:
    """Preconditioned by each type's own block, plus an exact solve over the mixtures of the factors.

    Mixing the factors barely changes the criterion, so those q² directions would converge slowest.
    """
    q, width = common.shape
    n = free.size
    blocks = np.zeros((q, q, width), np.float32)
    basis = np.zeros((q, q + 1, width), np.float32)
    coarse = np.zeros((q * (q + 1), q * (q + 1)), np.float32)
    if not _invert_blocks(hessian, damping, free, blocks):
        return False
    if not _factorise_mixtures(hessian, damping, free, common, basis, coarse):
        return False
    residual, direction = np.empty(n, np.float32), np.zeros(n, np.float32)
    image, guess = np.empty(n, np.float32), np.empty(n, np.float32)
    size = 0.0
    for j in range(n):
        size = max(size, abs(target[j]))
    for j in range(n):
        residual[j] = target[j] / size
    previous, enough = np.inf, 0.0
    for iteration in range(100):
        _precondition(blocks, basis, coarse, residual.reshape(q, width), guess.reshape(q, width))
        current = np.dot(residual, guess)
        if iteration == 0:
            enough = 1e-3 * current
        if not current > enough:
            break
        for j in range(n):
            direction[j] = guess[j] + current / previous * direction[j]
        np.dot(hessian, direction, image)
        for j in range(n):
            image[j] = image[j] + damping[j] * direction[j] if free[j] else 0.0
        bend = np.dot(direction, image)
        if not bend > 0:
            return False
        for j in range(n):
            step[j] += size * current / bend * direction[j]
            residual[j] -= current / bend * image[j]
        previous = current
    return True


@kernel()
def _invert_blocks(hessian: Singles, damping: Floats, free: Mask, blocks: Singles) -> bool:
    """Invert every type's q by q block at once, by sweeping on each pivot. Fixed entries get zero."""
    q, _, width = blocks.shape
    for l in range(q):
        for i in range(width - 1):
            a = l * width + i
            for m in range(q):
                if free[a] and free[m * width + i]:
                    blocks[l, m, i] = hessian[a, m * width + i]
            blocks[l, l, i] += damping[a]
    inverse, column = np.zeros(width, np.float32), np.empty(width, np.float32)
    for pivot in range(q):
        for i in range(width - 1):
            if not blocks[pivot, pivot, i] > 0:
                return False
            inverse[i] = 1 / blocks[pivot, pivot, i] if free[pivot * width + i] else 0.0
            blocks[pivot, pivot, i] = 1
        for m in range(q):
            for i in range(width):
                blocks[pivot, m, i] *= inverse[i]
        for l in range(q):
            if l != pivot:
                for i in range(width):
                    column[i], blocks[l, pivot, i] = blocks[l, pivot, i], 0
                for m in range(q):
                    for i in range(width):
                        blocks[l, m, i] -= column[i] * blocks[pivot, m, i]
    return True


@kernel()
def _factorise_mixtures(
    hessian: Singles, damping: Floats, free: Mask, common: Floats, basis: Singles, coarse: Singles
) -> bool:
    """For each factor, an orthonormal basis of all loadings and its own scale; and the matrix in those."""
    q, width = common.shape
    for l in range(q):
        vectors = basis[l]
        vectors[q, width - 1] = free[l * width + width - 1]
        for m in range(q):
            before, after = np.float32(0), np.float32(0)
            for i in range(width - 1):
                vectors[m, i] = common[m, i] if free[l * width + i] else 0.0
                before += vectors[m, i] ** 2
            for earlier in range(m):
                shared = np.float32(0)
                for i in range(width):
                    shared += vectors[m, i] * vectors[earlier, i]
                for i in range(width):
                    vectors[m, i] -= shared * vectors[earlier, i]
            for i in range(width):
                after += vectors[m, i] ** 2
            scale = 1 / np.sqrt(after) if after > 1e-4 * before + 1e-20 else 0.0
            for i in range(width):
                vectors[m, i] *= scale
    images = np.empty((q + 1, free.size), np.float32)
    for l in range(q):
        np.dot(basis[l], hessian[l * width : (l + 1) * width], images)
        for r in range(q + 1):
            for i in range(width):
                images[r, l * width + i] += damping[l * width + i] * basis[l, r, i]
            for m in range(l, q):
                image = images[r, m * width :]
                for s in range(q + 1):
                    total = np.float32(0)
                    for i in range(width):
                        total += image[i] * basis[m, s, i]
                    coarse[l * (q + 1) + r, m * (q + 1) + s] = total
    for a in range(len(coarse)):
        if coarse[a, a] == 0:
            coarse[a, a] = 1
    return _factorise(coarse)


@kernel()
def _precondition(
    blocks: Singles, basis: Singles, coarse: Singles, residual: Singles, guess: Singles
) -> None:
    q, width = residual.shape
    mixture = np.empty(len(coarse), np.float32)
    for l in range(q):
        for r in range(q + 1):
            total = np.float32(0)
            for i in range(width):
                total += basis[l, r, i] * residual[l, i]
            mixture[l * (q + 1) + r] = total
    _substitute(coarse, mixture)
    guess[:] = 0
    for l in range(q):
        for m in range(q):
            for i in range(width):
                guess[l, i] += blocks[l, m, i] * residual[m, i]
        for r in range(q + 1):
            amount = mixture[l * (q + 1) + r]
            for i in range(width):
                guess[l, i] += amount * basis[l, r, i]
