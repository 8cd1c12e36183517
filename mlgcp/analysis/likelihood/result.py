"""The likelihood's estimate, with the evidence for trusting it or not."""

from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...method.model import Model, pack_model, unpack_model
from ..cautions import about_fit
from ..pipeline import Analysis


@dataclass(frozen=True, eq=False, repr=False)
class Refinement:
    """What `refine` returns.

    Attributes
    ----------
    model : Model
        The estimates, with the factors in canonical order and sign.
    converged
        Whether every error and drift is within its tolerance, the draws were stable, and no variance ran
        to its bound.
    monte_carlo : pandas.DataFrame
        A row each for the ``correlation`` of Z, ``pv`` and the ``log_variance`` of Z, as root mean squares
        over pairs or types. ``error`` is the Monte Carlo standard error, from two independent runs;
        ``drift`` is the change since the runs were half as long; ``tolerance`` is the most for either.
        They say how much the answer depends on the seed, not how far it is from the truth.
    settings
        What was used, by name, such as the ``resolution`` and the number of ``rounds``.
    method, cautions
        Sentences on what was done, and on what to distrust.
    """

    model: Model
    converged: bool
    monte_carlo: pd.DataFrame
    settings: dict[str, Any]
    method: tuple[str, ...]
    cautions: tuple[str, ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Refinement) and pack_refinement(self).identical(pack_refinement(other))

    def __repr__(self) -> str:
        title = f"Refinement of {self.model.p} types: q = {self.model.q}"
        return "\n  ".join([title, *self.method, *(f"Caution: {line}" for line in self.cautions)])

    def _repr_html_(self) -> str:
        lines = "<br>".join(escape(line.strip()) for line in repr(self).splitlines())
        return f'<p class="tex2jax_ignore mathjax_ignore">{lines}</p>{self.model._repr_html_()}'


def with_estimates(analysis: Analysis, refined: Refinement) -> Analysis:
    """The analysis as a report should tell it: with the likelihood's model and cautions for its own."""
    fit, used = analysis.fit, refined.settings
    if (refined.model.types, used["q"], used["points"]) != (fit.model.types, fit.q, len(analysis.pattern)):
        raise ValueError("refined must be the result of refine for this analysis")
    superseded = {caution.text for caution in about_fit(fit, analysis.pattern.unit)}
    kept = [line for line in analysis.cautions if line not in superseded]
    return replace(
        analysis,
        fit=replace(fit, model=refined.model, scale_bounds=(used["shortest_scale"], used["longest_scale"])),
        method=analysis.method + refined.method,
        cautions=(*kept, *refined.cautions) if refined.converged else (*refined.cautions, *kept),
    )


def pack_refinement(refined: Refinement) -> xr.Dataset:
    data = pack_model(refined.model).assign(
        converged=int(refined.converged),
        monte_carlo=xr.DataArray(refined.monte_carlo.to_numpy(), dims=("measure", "check")),
        method=("method_line", np.array(refined.method, dtype=str)),
        cautions=("caution_line", np.array(refined.cautions, dtype=str)),
    )
    names = {"measure": list(refined.monte_carlo.index), "check": list(refined.monte_carlo.columns)}
    return data.assign_coords(names).assign_attrs(refined.settings)


def unpack_refinement(data: xr.Dataset) -> Refinement:
    measures, checks, method, cautions = (
        tuple(map(str, data[name].values)) for name in ("measure", "check", "method", "cautions")
    )
    settings = {name: v.item() if isinstance(v, np.generic) else v for name, v in data.attrs.items()}
    settings.pop("written_by", None)  # the mark of a report
    table = pd.DataFrame(data["monte_carlo"].values, list(measures), list(checks))
    return Refinement(unpack_model(data), bool(data["converged"]), table, settings, method, cautions)
