"""Tables 1 to 6 of Choiruddin et al. (2020), for comparison only. Nothing is computed from them.

Each has the labels of our own results, and the unit of its last printed digit in ``attrs["step"]``.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import mlgcp

from .designs import BANDWIDTH, COUNTS, MEASURES, TRUTH, WINDOW
from .selection import RULES, STRATEGIES

_NONE = np.nan  # a cell that the paper does not have
_Q, _METHODS, _RULES = [1, 2, 3, 4, 5], ["SQN", "CBD"], list(RULES.values())


def _table(values: ArrayLike, step: ArrayLike | xr.DataArray, **coords: object) -> xr.DataArray:
    return xr.DataArray(np.array(values, float), coords, tuple(coords), attrs={"step": step})


TABLE1 = _table(
    [[6.61, 4.76, 5.39, 6.32, 4.51], [3.55, 1.96, 1.73, 1.62, 1.57]], 0.01, optimiser=_METHODS, q=_Q
)
TABLE1_SECONDS = _table(
    [[0.96, 1.98, 3.97, 6.45, 8.99], [1.99, 3.11, 4.26, 5.30, 5.92]], 0.01, optimiser=_METHODS, q=_Q
)
TABLE2 = _table(
    [
        [[0.41, 0.93, 1.10, 1.17, 1.09], [0.41, 0.25, 0.29, 0.32, 0.39]],
        [[0.58, 0.54, 0.44, 0.89, 0.98], [0.34, 0.18, 0.28, 0.39, 0.50]],
        [[0.0791, 0.1752, 0.1337, 0.4091, 0.4566], [0.0050, 0.0091, 0.0110, 0.0005, 0.0004]],
    ],
    xr.DataArray([0.01, 0.01, 0.0001], {"measure": list(MEASURES)[:3]}),
    measure=list(MEASURES)[:3],
    optimiser=_METHODS,
    q=_Q,
)
TABLE2_OUTLIERS = _table(
    [[10.3, 0], [1.1, 0], [11.5, 0]], 0.1, measure=list(MEASURES)[:3], optimiser=_METHODS
)
TABLE3 = _table(
    [
        [[47, 28, 13, 12], [46, 32, 22, 0]],
        [[42, 32, 21, 5], [15, 20, 65, 0]],
        [[16, 37, 30, 17], [10, 22, 65, 3]],
    ],
    1,
    strategy=list(STRATEGIES[2:]),
    rule=_RULES,
    distance=range(4),
)
TABLE4 = _table(
    [
        [[0.26, 0.42, 0.04, 0.28], [_NONE] * 4],
        [[0.33, 0.54, 0.05, 0.31], [_NONE] * 4],
        [[0.33, 0.54, 0.05, 0.32], [0.40, 0.58, 0.02, 0.35]],
        [[0.36, 0.56, 0.03, 0.33], [0.54, 0.75, 0.01, 0.41]],
        [[0.40, 0.63, 0.04, 0.37], [0.54, 0.76, 0.01, 0.42]],
    ],
    0.01,
    strategy=list(STRATEGIES),
    rule=_RULES,
    measure=list(MEASURES),
)
TABLE5 = _table(
    [
        [[19, 21, 18, 19, 23], [27, 36, 20, 12, 5]],
        [[14, 31, 20, 19, 16], [22, 37, 21, 8, 12]],
        [[6, 15, 20, 21, 38], [21, 22, 25, 11, 21]],
    ],
    1,
    strategy=list(STRATEGIES[2:]),
    rule=_RULES,
    distance=range(5),
)
TABLE6 = _table(
    [
        [[0.50, 0.58, 0.02, 0.35], [0.67, 0.89, 0.02, 0.35]],
        [[0.44, 0.54, 0.01, 0.34], [0.48, 0.70, 0.02, 0.39]],
        [[0.78, 0.88, 0.02, 0.35], [0.51, 0.76, 0.02, 0.40]],
    ],
    0.01,
    strategy=list(STRATEGIES[2:]),
    rule=_RULES,
    measure=list(MEASURES),
)
REPLICATES = 200


def is_design(p: int, truth: mlgcp.Model, **settings: Any) -> bool:
    """Whether a study has the model and `settings` of the paper's with `p` types, so that its tables apply.

    What the paper leaves open or misprints, such as the block length and the first lag, is not asked.
    """
    paper: dict[str, Any] = {"window": WINDOW, "counts": COUNTS, "bandwidth": BANDWIDTH, "last_lag": 0.25}
    paper |= {"q": {5: _Q, 10: list(range(9))}[p], "lam_count": 20, "xi": 1, "folds": 8}
    model = ("alpha", "sigma2", "phi", "psi", "family")
    return all(np.array_equal(getattr(truth, name), getattr(TRUTH[p], name)) for name in model) and all(
        np.array_equal(value, paper[name]) for name, value in settings.items()
    )
