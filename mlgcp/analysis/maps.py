"""Maps of the latent factors and of each type's intensity, given a model and the points."""

from typing import Any

import numpy as np
import xarray as xr

from ..method.intensity import Intensity, fit_intensity
from ..method.model import as_model
from ..space.grid import Grid
from ..space.pattern import PointPattern, as_label
from ..space.window import Window, side_lengths
from ..support.checks import instance, positive
from ..support.constants import MAP_CELLS, MAP_TOLERANCE, MAP_VALUES
from ..support.limits import MAX_MAP_VALUES
from ..support.text import listed
from ..support.version import __version__
from ..support.warnings import ConvergenceWarning, warn
from .background import refuse_contrasts
from .cells import on_cells
from .posterior import Prior, posterior_mode


def latent_maps(
    model: Any,
    pattern: PointPattern,
    intensity: Intensity | None = None,
    *,
    resolution: float | None = None,
    image: str | None = None,
    workers: int | None = None,
) -> xr.Dataset:
    r"""Map the common factors and each type's intensity.

    The count :math:`n_{ic}` of type :math:`i` in cell :math:`c` is Poisson with mean
    :math:`|c| \Lambda_{ic}`, where

    .. math:: \log \Lambda_{ic} = b_i + \log \hat\rho_{ic} + \sum_l \alpha_{il} E_{lc} + U_{ic}.

    The maps are the posterior mode of the fields' means over the cells, with the model as their prior
    and a flat prior on the levels :math:`b_i`. So each intensity integrates to its type's count, and
    a rare type borrows detail from the types that share its factors. A mode is smoother than the
    fields themselves: where points are few, it shrinks toward the trend.

    Parameters
    ----------
    model : Model or Fit
    pattern : PointPattern
        It must hold the model's types; other types play no part.
    intensity : Intensity, optional
        The trend :math:`\hat\rho` with which g was estimated. Constant by default.
    resolution : float, optional
        The side of a cell. The default gives about 16,000 cells, or fewer for over 26 types.
    image : str, optional
        The image to map, if there are several.
    workers : int, optional
        The number of threads; by default, all cores. It does not affect the result.

    Returns
    -------
    xarray.Dataset
        ``factors(factor, y, x)`` and ``log_intensity(type, y, x)``. Both are NaN outside the window,
        and the latter also for a type without points.

    Examples
    --------
    >>> import mlgcp
    >>> model = mlgcp.Model([[1.0], [-1.0]], sigma2=[0.2, 0.2], phi=[0.1], psi=[0.05, 0.05])
    >>> maps = latent_maps(model, mlgcp.simulate(model, (0, 2, 0, 1)), resolution=0.05)
    >>> dict(maps.sizes)
    {'factor': 1, 'y': 20, 'x': 40, 'type': 2}
    """
    refuse_contrasts(model, "Maps show intensities")
    model = as_model(model)
    instance("pattern", pattern, PointPattern)
    if intensity is not None:
        instance("intensity", intensity, Intensity, " from fit_intensity")
    pattern, m = pattern.select(model.types), _image_index(pattern, image)
    intensity = fit_intensity(pattern) if intensity is None else intensity
    grid = _grid(pattern.windows[m], resolution, model.p + model.q)
    inside = pattern.windows[m].coverage(*grid) > 0
    counts, log_trend, log_area = on_cells(pattern, intensity, m, grid)
    prior = Prior(model, grid, workers)
    weights, field, converged = posterior_mode(prior, counts, log_area + log_trend, MAP_TOLERANCE)
    if not converged:
        warn("the maps did not converge: the model's variances may be too large", ConvergenceWarning)
    settings = {"resolution": max(grid.steps), "image": pattern.images[m], "trend": intensity.description}
    return xr.Dataset(
        {
            "factors": (("factor", "y", "x"), np.where(inside, prior.factors(weights), np.nan)),
            "log_intensity": (("type", "y", "x"), np.where(inside, log_trend + field, np.nan)),
        },
        {"type": list(model.types), "factor": np.arange(1, model.q + 1), "y": grid.y, "x": grid.x},
        settings | {"unit": pattern.unit, "converged": int(converged), "mlgcp_version": __version__},
    )


def _image_index(pattern: PointPattern, image: object) -> int:
    if image is None and len(pattern.images) == 1:
        return 0
    if as_label(image) not in pattern.images:
        raise ValueError(f"image must name one of the images {listed(pattern.images)}, not {image!r}")
    return pattern.images.index(as_label(image))


def _grid(window: Window, resolution: float | None, fields: int) -> Grid:
    width, height = side_lengths(window)
    if resolution is None:
        cells = np.clip(MAP_VALUES / fields, 32**2, MAP_CELLS)
        resolution = max(np.sqrt(width * height / cells), max(width, height) / cells)
    cell = positive("resolution", resolution)
    if (values := fields * max(width / cell, 1) * max(height / cell, 1)) > MAX_MAP_VALUES:
        raise ValueError(
            f"resolution {cell:g} makes {values:,.0f} values, and the limit is {MAX_MAP_VALUES:,}: "
            "give a coarser one"
        )
    return Grid.over(window, cell)
