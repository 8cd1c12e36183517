"""Coordinate reference systems, and transformations between them that never use the network."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..support.checks import Floats

DEGREES, PLANAR, LOCAL_PROJECTION = "EPSG:4326", "planar", "+proj=laea"

_network_setting = threading.Lock()


def as_crs(spec: Any) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(spec)
    except pyproj.exceptions.CRSError:
        raise ValueError(
            f"crs {spec!r:.80} is not known as a coordinate system. Give a code such as 'EPSG:4326' "
            f"(longitude and latitude) or 'EPSG:32617', or {PLANAR!r} for plain lengths."
        ) from None


def transform(x: Floats, y: Floats, source: Any, target: Any) -> tuple[Floats, Floats]:
    with transformer(source, target) as forward:
        return forward.transform(x, y)


@contextmanager
def transformer(source: Any, target: Any) -> Iterator[Any]:
    """A `pyproj.Transformer` that takes x first, and fetches no datum grids.

    conda switches PROJ's network on, and a grid that cannot be fetched gives infinite coordinates. A grid
    would move all nearby points alike, by metres at most.
    """
    import pyproj

    with _network_setting:
        enabled = pyproj.network.is_network_enabled()
        pyproj.network.set_network_enabled(False)
        try:
            yield pyproj.Transformer.from_crs(source, target, always_xy=True)
        finally:
            pyproj.network.set_network_enabled(enabled)
