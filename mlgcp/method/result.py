"""A fitted model, with the evidence for trusting it or not."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from ..support.checks import Floats
from ..support.text import listed
from .model import Model, pack_model, unpack_model

_NUMBERS = ("lam", "xi", "objective", "loss", "residual", "empty_cells")


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """What `fit` returns.

    Attributes
    ----------
    model : Model
        The estimates, with the factors in canonical order and sign.
    lam, xi
        The penalty's strength and the lasso's share of it.
    objective
        The minimised criterion: `loss` plus the penalty.
    loss
        Q, the weighted sum of squares.
    residual
        The steepest slope of the criterion that neither a bound nor a corner of the penalty absorbs,
        divided by the total weight for each type. It is zero at a stationary point.
    history : numpy.ndarray
        The criterion at the start and after each iteration.
    scale_bounds
        The limits on φ and ψ.
    start_objectives : numpy.ndarray
        Where each restart ended.
    settled
        True if several restarts reached this objective, to 0.1%, and all that did gave the same
        correlations, to 0.05. None after a single start.
    empty_cells
        How many cells (i ≤ j, lag) had no weight, usually because no pair of points fell in them.
    lags : numpy.ndarray
        The distances that were fitted.
    settings
        The other arguments, how g was estimated, and the package's version.
    """

    model: Model
    lam: float
    xi: float
    objective: float
    loss: float
    residual: float
    history: Floats
    scale_bounds: tuple[float, float]
    start_objectives: Floats
    settled: bool | None
    empty_cells: int
    lags: Floats
    settings: dict[str, Any]

    @property
    def q(self) -> int:
        """The number of factors asked for; ``model.effective_q`` counts those that are left."""
        return self.model.q

    @property
    def converged(self) -> bool:
        """Whether `residual` is within the tolerance."""
        return bool(self.residual <= self.settings["tol"])

    @property
    def iterations(self) -> int:
        """Newton steps, or sweeps of the block descent."""
        return self.history.size - 1

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The scales that the data would push past a bound, such as ``"phi[2]"`` or ``"psi[oak]"``."""
        model = self.model
        names = [f"phi[{l + 1}]" for l in range(model.q)] + [f"psi[{label}]" for label in model.types]
        in_use = np.concatenate([model.alpha.any(axis=0), model.sigma2 > 0])
        scales = np.concatenate([model.phi, model.psi])[:, None]
        stuck = np.isclose(scales, self.scale_bounds, rtol=1e-9, atol=0).any(axis=1)
        return tuple(names[index] for index in np.flatnonzero(stuck & in_use))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fit) and pack_fit(self).identical(pack_fit(other))

    def __repr__(self) -> str:
        verdict = {
            True: "the best of which agree",
            False: "which do NOT settle the answer",
            None: "not compared",
        }
        lines = [
            f"Fit of {self.model.p} types: q = {self.q} ({self.model.effective_q} in use), "
            f"lam = {self.lam:.3g}, xi = {self.xi:g}",
            f"objective    {self.objective:.6g}, of which the sum of squares is {self.loss:.6g}",
            f"converged    {'yes' if self.converged else 'NO'}, residual {self.residual:.1e} "
            f"after {self.iterations} iterations",
            f"starts       {self.start_objectives.size}, {verdict[self.settled]}",
            f"on a bound   {listed(self.on_bound) or 'none'}",
            f"empty cells  {self.empty_cells}",
        ]
        return "\n  ".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>{self.model._repr_html_()}"


def pack_fit(fit: Fit) -> xr.Dataset:
    data = pack_model(fit.model).assign(
        **{name: getattr(fit, name) for name in _NUMBERS},
        settled=-1 if fit.settled is None else int(fit.settled),
        history=("iteration", fit.history),
        scale_bounds=("bound", np.array(fit.scale_bounds)),
        start_objectives=("start", fit.start_objectives),
    )
    return data.assign_coords(lag=fit.lags).assign_attrs(fit.settings)


def unpack_fit(data: xr.Dataset) -> Fit:
    return Fit(
        unpack_model(data),
        **{name: data[name].item() for name in _NUMBERS},
        history=data["history"].values,
        scale_bounds=tuple(data["scale_bounds"].values.tolist()),
        start_objectives=data["start_objectives"].values,
        settled=None if data["settled"] < 0 else bool(data["settled"]),
        lags=data["lag"].values,
        settings={name: v.item() if isinstance(v, np.generic) else v for name, v in data.attrs.items()},
    )
