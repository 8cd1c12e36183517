"""What the plots accept: whole results, or parts of them chosen with ``.sel``."""

from collections.abc import Collection, Iterable
from typing import Any, TypeVar

import xarray as xr

from ..space.pattern import as_label
from ..support.checks import known_types
from ..support.messages import listed

Pair = tuple[str, str]
_Labelled = TypeVar("_Labelled", xr.Dataset, xr.DataArray)


def variable(result: object, name: str, maker: str, *dims: str) -> xr.DataArray:
    """A result's variable over `dims`, with any that ``.sel`` reduced to one value put back."""
    values = result.get(name) if isinstance(result, xr.Dataset) else None
    if values is None or not {*values.dims} <= {*dims} <= {*values.dims, *values.coords}:
        raise ValueError(f"this plot needs a result of mlgcp.{maker}, with {name}({', '.join(dims)})")
    return values.expand_dims([dim for dim in dims if dim not in values.dims]).transpose(*dims)


def squared(data: _Labelled) -> _Labelled:
    """With the columns of the types that are its rows, in their order."""
    if not {"type_i", "type_j"} <= {*data.dims} or not {*data.type_i.values} <= {*data.type_j.values}:
        rows, columns = (listed(data[dim].values.flat) for dim in ("type_i", "type_j"))
        raise ValueError(f"type_i ({rows}) and type_j ({columns}) must list the same types: or use pairs=")
    return data.sel(type_j=data.type_i.values)


def named_types(given: Iterable[object], types: Collection[str], holder: str) -> list[str]:
    chosen = [as_label(label) for label in ([given] if isinstance(given, str) else given)]
    known_types(chosen, types, holder)
    return chosen


def named_pairs(given: Iterable[Any], types: Collection[str], holder: str) -> list[Pair]:
    chosen = []
    for pair in given:
        if isinstance(pair, str) or not isinstance(pair, Collection) or len(pair) != 2:
            raise ValueError(
                f"pairs must be a list of pairs of types, such as [('a', 'b')], but holds {pair!r}"
            )
        first, second = named_types(pair, types, holder)
        chosen.append((first, second))
    if not chosen:
        raise ValueError("there is no pair to show")
    return chosen
