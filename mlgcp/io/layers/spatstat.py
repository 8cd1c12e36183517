"""spatstat's pixel images."""

from collections.abc import Mapping

import numpy as np

from ..tables.r_values import RValue
from ..tables.spatial_r import unit_of
from .layer import Layers, layer


def from_images(objects: Mapping[str, RValue]) -> Layers:
    """The images among some R objects, alone or in lists. `attrs` holds a unit that has a multiplier."""
    layers = []
    for name, value in objects.items():
        if value.inherits("data.frame", "ppp", "sfc"):
            continue
        if value["v"].is_vector and value["xcol"] and value["yrow"]:
            x, y, pixels = value["xcol"].numbers, value["yrow"].numbers, value["v"]
            values = (
                np.asarray(pixels.values())
                if pixels.inherits("factor") or pixels.kind == "STR"
                else pixels.numbers
            )
            layers.append(layer(name, values.reshape(y.size, x.size, order="F"), x, y))
            if (unit := unit_of(value))[1] != 1:
                layers[-1].attrs["unit"] = unit
        else:
            is_named = any(label for label, _ in value.items)
            layers += from_images(
                {label if is_named else f"{name}_{label}": own for label, own in value.members.items()}
            )
    return layers
