"""Our figures beside the paper's, and the rule that grades the difference."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from .designs import MEASURES
from .published import REPLICATES

VERDICTS = REPRODUCED, CLOSE, UNDECIDED, DIFFERENT = ("reproduced", "close", "undecided", "different")
STANDARD_ERRORS = 2  # what chance may explain
CLOSE_SHARE, CLOSE_POINTS = 0.25, 10  # of the paper's value; or, for percentages, in points
TABLE_SHARE = 0.8  # of a table's numbers
ONE_SE = "1\N{NON-BREAKING HYPHEN}SE"  # as a table shows it, on one line
_TYPESET = str.maketrans(" -", "\N{NO-BREAK SPACE}\N{MINUS SIGN}")
_SHOWN = MEASURES | {"1-SE": ONE_SE}


def beside(
    ours: xr.Dataset, paper: xr.DataArray | None, columns: str, digits: int | Sequence[int] = 2
) -> pd.DataFrame:
    """A table of "value ± error [the paper's]", with decimals by column and a row for all else."""
    found = ours[["value", "error"]].reset_coords(drop=True)
    found["paper"] = np.nan if paper is None else paper.reindex_like(found)
    found["step"] = 1.0 if paper is None else paper.attrs["step"]
    rows = [name for name in found.value.dims if name != columns]
    places = np.broadcast_to(digits, found.sizes[columns])
    table = {}
    for label, decimals in zip(found[columns].values, places, strict=True):
        part = found.sel({columns: label}).to_dataframe(rows)
        cells = [
            f"{value:z.{decimals}f} ± {error:.{decimals}f}".translate(_TYPESET)
            + (f" [{theirs:.{round(-np.log10(step))}f}]" if np.isfinite(theirs) else "")
            for value, error, theirs, step in part[["value", "error", "paper", "step"]].values
        ]
        table[label] = pd.Series(cells, part.index)
    frame = pd.DataFrame(table).rename(index=_SHOWN, columns=_SHOWN)
    return frame.rename_axis(index=[None] * len(rows))


def plus_minus(estimate: xr.Dataset, decimals: int = 3) -> str:
    return f"{float(estimate.value):z.{decimals}f} ± {float(estimate.error):.{decimals}f}".replace("-", "−")


def grade(ours: xr.Dataset, paper: xr.DataArray, replicates: int, *, percent: bool = False) -> xr.DataArray:
    """The place in `VERDICTS` of each figure that the paper has, and NaN elsewhere.

    The paper gives no Monte Carlo errors, so it is allowed the one that we would have at its size.
    """
    step = paper.attrs["step"]
    ours, paper = xr.align(ours, paper, join="inner")
    gap = abs(ours.value - paper) - step / 2
    chance = STANDARD_ERRORS * ours.error * np.sqrt(1 + replicates / REPLICATES)
    near = CLOSE_POINTS if percent else CLOSE_SHARE * abs(paper)
    reproduced, close, different = map(VERDICTS.index, (REPRODUCED, CLOSE, DIFFERENT))
    return xr.where(gap <= chance, reproduced, xr.where(gap <= near, close, different)).where(paper.notnull())


def tally(grades: xr.DataArray) -> list[int]:
    """How many figures earn each of the `VERDICTS`."""
    return [int((grades == place).sum()) for place in range(len(VERDICTS))]


def table_verdict(grades: xr.DataArray) -> str:
    """The best verdict that four in five of a table's figures earn or exceed."""
    earned = np.cumsum(tally(grades))
    return VERDICTS[int(np.argmax(earned >= TABLE_SHARE * earned[-1]))]


def claim_verdict(margin: xr.Dataset) -> str:
    """For a claim that a difference is positive: undecided unless it is beyond chance, one way or the other.

    Where `margin` holds several differences, the claim is that all are, and the worst decides.
    """
    chance = STANDARD_ERRORS * margin.error
    if (margin.value < -chance).any():
        return DIFFERENT
    return REPRODUCED if (margin.value > chance).all() else UNDECIDED
