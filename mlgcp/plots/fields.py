"""Maps of the latent factors and of the types' intensities."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .arguments import named_types, variable
from .style import DIVERGING, SEQUENTIAL, as_maps, name_panel, panels, styled

_DEFAULT_TYPES = 6


@styled
def maps(fields: xr.Dataset, types: Iterable[str] | None = None, *, factors: bool = True) -> Figure:
    """Map each common factor, and then the log intensity of some types.

    The factors share one colour scale, centred on zero; a factor that is zero everywhere is left out.
    Each type's scale spans the middle 99% of its values.

    Parameters
    ----------
    fields
        From `latent_maps`, or from `simulate` with ``return_fields=True``.
    types
        The types to show; by default the six most abundant. An empty list shows the factors alone.
    factors
        Whether to show the factors.

    Examples
    --------
    >>> import mlgcp
    >>> model = mlgcp.Model([[1.0], [-1.0]], [0.2, 0.2], [0.1], [0.05, 0.05], types=["oak", "ash"])
    >>> fields = mlgcp.latent_maps(model, mlgcp.simulate(model, (0, 1, 0, 1)), resolution=0.05)
    >>> [ax.get_title() for ax in maps(fields, ["ash"]).axes]
    ['Factor 1', 'ash']
    """
    log_intensity = variable(fields, "log_intensity", "latent_maps", "type", "y", "x")
    latent = variable(fields, "factors", "latent_maps", "factor", "y", "x")
    labels = log_intensity["type"].values.tolist()
    if types is None:
        abundance = np.nansum(np.exp(log_intensity.values), axis=(1, 2))
        commonest = np.argsort(-abundance, kind="stable")[:_DEFAULT_TYPES]
        types = [labels[i] for i in sorted(commonest) if abundance[i] > 0]
    types = named_types(types, labels, "result")
    common = [layer for layer in latent if factors and layer.fillna(0).any()]
    layers = common + [log_intensity.sel(type=label) for label in types]
    if not layers:
        raise ValueError("there is nothing to map: no factor, and no type was named")

    aspect = (float(np.ptp(fields.y.values)) or 1) / (float(np.ptp(fields.x.values)) or 1)
    columns = min(len(layers), 2 if len(layers) == 4 or (aspect < 0.6 and len(layers) <= 12) else 3)
    figure, grid = panels(len(layers), 0.8 * aspect, columns)
    reach = np.nanquantile(np.abs(common), 0.995) if common else 0
    for n, (ax, layer) in enumerate(zip(grid, layers, strict=True)):
        values = np.ma.masked_invalid(layer.values)
        if is_factor := n < len(common):
            low, high = -reach, reach
        else:
            low, high = np.quantile(values.compressed(), [0.005, 0.995]) if values.count() else (0, 0)
            # A flat map must not magnify its rounding errors.
            low, high = (low, high) if high - low > 0.01 else (low - 0.5, high + 0.5)
        colours = DIVERGING if is_factor else SEQUENTIAL
        mesh = ax.pcolormesh(fields.x, fields.y, values, cmap=colours, vmin=low, vmax=high, rasterized=True)
        bar = figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), ticks=MaxNLocator(4))
        bar.set_label("standard deviations" if is_factor else "log intensity", fontsize=8)
        bar.ax.tick_params(labelsize=8)
        name_panel(ax, f"Factor {layer.factor.item()}" if is_factor else layer["type"].item())
        if np.ma.is_masked(values):
            ax.set_facecolor("#DDDDDD")
    as_maps(figure, grid, fields.attrs.get("unit", ""))
    return figure
