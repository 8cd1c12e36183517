"""What all pairs of types have in common: shared ground, or a hard core. Verdicts are against that."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ...support.checks import Floats
from ...support.constants import CLEAR_SCORE, NOTABLE
from .excess import GROUND_MARGIN, Excess, Typical, signed_p_values, typical
from .images import Image
from .subjects import ratio

SEGREGATED = 0.5  # of chance; a hard core alone never leaves the median pair fewer neighbours close by
OFF_GROUND = 1 - GROUND_MARGIN  # of the typical level, below which a type cannot be on the same ground
CORE_QUANTILE = 0.05  # of the distances to the nearest neighbour, which measures a hard core


class Ground(NamedTuple):
    shared: bool  # all pairs clearly have more neighbours than chance gives
    by_core: bool  # the baseline follows from the size of a hard core, and is only a lower bound
    baseline: Floats  # of the counts, at each radius
    levels: dict[int, Typical]  # of the tests


def find_ground(
    images: list[Image],
    pcf: xr.Dataset,
    radii: Floats,
    tests: dict[int, Excess],
    usual: Floats,
    ladder: list[int],
    hard_core: bool,
) -> Ground:
    """`usual` is the median pair's count at the `radii`. `tests` and `ladder` hold positions among those."""
    (inner, anchor), snapped, p = pcf.attrs["close_by"], pcf.attrs["snapped"], images[0].counts.size
    levels, close = {n: typical(test) for n, test in tests.items()}, int(np.searchsorted(radii, anchor))
    clearest = max(ladder, key=lambda n: _score(levels[n]))
    possible = (
        p > 2
        and not any(_is_off(k, tests, levels, (clearest, close), p) for k in range(p))
        and not (p > 3 and _is_balanced(tests[close], levels[close]))
    )
    # The clearest of many radii can stand out by chance, so the next must agree.
    notable = (usual[ladder[ladder.index(clearest) :][:2]] >= NOTABLE).all()
    shared = bool(possible and notable and _score(levels[clearest]) >= CLEAR_SCORE)
    # One pair cannot be its own baseline, nor can the median pair be where most types keep apart.
    by_core = bool((hard_core or inner > 0) and (p == 2 or usual[close] < SEGREGATED))
    if by_core:
        usual = 1 - (max(inner, _core(images)) / radii).clip(max=1) ** 2
        levels = {n: Typical(usual[n] - 1, 0.0) for n in tests}
    # A hard core, or a lattice of addresses, leaves all pairs fewer neighbours at some radii.
    may_fall = by_core or (p > 2 and (hard_core or inner > 0 or snapped))
    # The level is taken out even where it is not clear, since a faint ground would bias every pair.
    limits = -np.inf if may_fall else 0, np.inf if possible else 0
    levels = {n: Typical(float(np.clip(level, *limits)), error) for n, (level, error) in levels.items()}
    baseline = np.nan_to_num(usual, nan=1).clip(0 if may_fall else 1, np.inf if shared else 1)
    return Ground(shared, by_core, baseline, levels)


def against_ground(ground: Ground, n: int, test: Excess, observed: Floats) -> Floats:
    """Each pair's p-value at radius number n. Only a departure in the direction of the count counts."""
    signs, p_values = signed_p_values(test, ground.levels[n], ground.shared)
    margin = NOTABLE if ground.shared else 1
    above, below = 1 if ground.by_core else ground.baseline[n] * margin, ground.baseline[n] / margin
    agrees = np.where(signs > 0, observed > above, observed < below)
    return np.where(agrees | np.isnan(p_values), p_values, 1)


def _score(found: Typical) -> float:
    return found.level / found.error


def shows_hard_core(others: Excess, own: Excess) -> bool:
    """Whether points lack neighbours of other types and of their own. Types that part lack only the first."""

    def score(test: Excess) -> float:
        variance = np.sum(test.errors(np.zeros(test.size.shape[1]), False)[0] ** 2)
        return float(test.amount.sum() / np.sqrt(max(variance, 1)))

    return score(others) < -CLEAR_SCORE and score(own) < -CLEAR_SCORE / 2


def _is_balanced(test: Excess, usual: Typical) -> bool:
    """Whether a quarter of the pairs are about as far below chance as the median is above: two camps."""
    levels = ratio(test.amount.sum(axis=0), test.size.sum(axis=0))
    clear = _score(usual) >= CLEAR_SCORE
    return bool(clear and np.nanquantile(levels, 0.25, method="higher") < -OFF_GROUND * usual.level)


def _core(images: list[Image]) -> float:
    fullest = max(images, key=lambda image: image.x.size)
    points = np.column_stack([fullest.x, fullest.y])
    return float(np.quantile(KDTree(points).query(points, [2])[0], CORE_QUANTILE))


def _is_off(
    k: int, tests: dict[int, Excess], levels: dict[int, Typical], radii: tuple[int, int], p: int
) -> bool:
    """Whether type k is clearly independent of the rest, which no ground that all share would allow."""
    i, j = np.triu_indices(p, 1)
    for n in radii:
        own = typical(tests[n], (i == k) | (j == k)) if levels[n].level > 0 else None
        if own is None or abs(own.level) + CLEAR_SCORE * own.error > OFF_GROUND * levels[n].level:
            return False
    return True
