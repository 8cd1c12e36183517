"""How the cells of g are dealt into folds."""

import numpy as np
from numpy.typing import NDArray

from ...support.checks import whole


def cut_folds(p: int, lags: int, folds: int, block: int | None, seed: int) -> tuple[NDArray[np.int32], int]:
    """The fold that holds out each (type, type, lag), with -1 on the diagonal; and the block length.

    The cells with i < j are laid end to end, cut into blocks and dealt at random, as evenly as they go.
    Neighbouring lags are strongly correlated, so by default a block is a whole pair of types, and shorter
    only if there would be fewer blocks than folds.
    """
    i, j = np.triu_indices(p, 1)
    cells = i.size * lags
    block = max(min(lags, cells // folds), 1) if block is None else whole("block", block, 1)
    blocks = -(-cells // block)
    if folds > blocks:
        raise ValueError(
            f"there are more folds ({folds}) than blocks ({blocks} of {block} lag(s), from {i.size} pair(s) "
            "of types): use fewer folds, or shorter blocks"
        )
    dealt = np.random.default_rng(seed).permutation(blocks) % folds
    held_out = np.full((p, p, lags), -1, np.int32)
    held_out[i, j] = held_out[j, i] = dealt[np.arange(cells) // block].reshape(i.size, lags)
    return held_out, block
