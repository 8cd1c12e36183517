"""From a table of points to a pattern in its window."""

import os
import re
from collections.abc import Mapping
from itertools import compress
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..space.layers import DEGREES, as_crs
from ..space.pattern import PointPattern, altered, as_label, inside, rows_by_image
from ..space.repeats import count_repeats
from ..space.window import Window, as_window
from ..support.checks import whole
from ..support.text import counted, listed
from ..support.warnings import warn
from . import columns, extent
from . import crs as systems
from .boundary import fits_degrees, load_boundary
from .files import Source
from .reading import unusable_rows
from .rows import Rows
from .tables import read_table

# A window as it was given, the CRS that it declares, and the name of its file ("" if none).
Given = tuple[Window, Any, str]


def read_points(
    source: Source | pd.DataFrame,
    *,
    window: Any = None,
    min_count: int = 1,
    x: str | None = None,
    y: str | None = None,
    type: str | None = None,
    image: str | bool | None = None,
    crs: Any = None,
    unit: str | None = None,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> PointPattern:
    r"""Read points :math:`X_1, \dots, X_p` of several types, and their window :math:`W`.

    Unusable rows are left out with a `DataWarning`; if they are the majority, it is an error.
    ``print(pattern.reading)`` gives the full account.

    Parameters
    ----------
    source : path or pandas.DataFrame
        Delimited text, xlsx, Parquet, or an R file with a data frame or spatstat ``ppp``;
        compressed or not. A ForestGEO census gives its live trees, one point a tree.
    window : tuple, shapely polygon, path or mapping, optional
        (xmin, xmax, ymin, ymax) in the table's coordinates, a polygon, a file for `read_boundary`,
        or one of these for each image; a file may name the images itself. By default a ``ppp`` keeps
        its own, and any other is inferred from the points.
    min_count : int, optional
        Leave out types with fewer usable points.
    x, y, type, image : str, optional
        The columns, where their names are unusual or several could be meant.
        ``image=False`` puts all points on one map.
    crs : str, optional
        The coordinate reference system of the table, such as "EPSG:3435", or "planar" for lengths
        that could be mistaken for degrees. Longitude and latitude are projected to metres.
    unit : str, optional
        The name of the coordinates' unit, for axes and reports. Nothing is converted.
    table : str, optional
        The sheet, R object or file in a zip archive, where there are several.
    encoding, decimal : str, optional
        The encoding of text and its decimal mark ("." or ","), where the file leaves doubt.

    Returns
    -------
    PointPattern

    Examples
    --------
    >>> import pandas as pd
    >>> trees = pd.DataFrame({"X": [1, 4, 8], "Y": [2, 5, 3], "Species": ["oak", "oak", "ash"]})
    >>> print(read_points(trees, window=(0, 10, 0, 6), min_count=2).reading)
    Read 3 rows of the DataFrame (x = 'X', y = 'Y', type = 'Species') and kept 2 points of 1 type.
    Left out 1 row of rare types (1 type with fewer than 2 points: ash).
    The window is the rectangle [0, 10] x [0, 6].
    """
    min_count = whole("min_count", min_count)
    planar = systems.is_planar(crs)
    crs = None if planar or crs is None else systems.map_crs(crs)
    found = read_table(source, table=table, encoding=encoding, decimal=decimal)
    rows = Rows(found, x, y, type, image, False if planar else crs and crs.is_geographic)
    reading = rows.reading
    rows.require_most()
    given = _load_windows(found.window if window is None else window, reading.columns, decimal)

    in_degrees = crs.is_geographic if crs else not planar and rows.named_as_degrees
    unknown = extent.placeholders(rows.x, rows.y, rows.images, in_degrees)
    rows.drop("placeholder", unknown, rows.example(unknown))
    rows.require_most()
    table_crs = None if planar else _table_crs(rows, crs, given)
    crs = _project(rows, table_crs)
    windows = _place(rows, given, table_crs, crs) if given else _infer(rows)
    _drop_rare(rows, min_count)

    if crs is not None:
        if unit not in (None, systems.unit_of(crs)):
            raise ValueError(f"unit is {unit!r}, but the coordinates are in {systems.unit_of(crs)}")
        unit = systems.unit_of(crs)
    types = pd.Categorical.from_codes(rows.types, rows.labels).remove_unused_categories()
    images = pd.Categorical.from_codes(rows.images, rows.image_labels).remove_unused_categories()
    unit = found.unit or columns.unit_of(reading.columns["x"]) if unit is None else unit
    pattern = PointPattern(rows.x, rows.y, types, windows, image=images, unit=unit)
    _review(rows, pattern)
    if (unusable := unusable_rows(reading))[0]:
        warn(f"Left out of {reading.source}: {unusable[1]}.")
    for caution in reading.cautions:
        warn(caution)
    return altered(pattern, reading=reading, crs=crs and crs.to_string())


def _load_windows(window: Any, named: Mapping[str, str], decimal: str | None) -> dict[str | None, Given]:
    """The given windows by image; the key None stands for all images."""
    if isinstance(window, Mapping):
        axes = {axis: named[axis] for axis in "xy"}
        return {as_label(image): _load_windows(spec, axes, decimal)[None] for image, spec in window.items()}
    if isinstance(window, str | os.PathLike | pd.DataFrame):
        shapes, declared, name = load_boundary(window, named, decimal)
        return {image: (as_window(shape), declared, name) for image, shape in shapes.items()}
    return {} if window is None else {None: (as_window(window), None, "")}


def _table_crs(rows: Rows, named: Any, given: dict[str | None, Given]) -> Any:
    """The CRS of the table's coordinates, from the caller, the column names or the boundary."""
    column = rows.reading.columns["x"]
    if rows.named_as_degrees:
        if named and not named.is_geographic and systems.could_be_degrees(rows.x, rows.y).mean() > 0.5:
            raise ValueError(
                f"Column {column!r} holds degrees, but crs is {named.name}. crs= (--crs) names the "
                "system that the points are in: leave it out, and they are projected."
            )
        return named or as_crs(DEGREES)
    if named:
        return named
    for window, declared, name in given.values():
        if declared and window.contains(rows.x, rows.y).mean() > 0.5:
            rows.reading.choices.append(f"The points were taken to be in {declared.name}, as {name} is.")
            return declared
    if rows.table.unit or columns.is_length(column):
        return None
    span = systems.span_if_like_degrees(rows.x, rows.y)
    doubt = (
        f"The coordinates, {rows.example(rows.positions >= 0) if span < np.inf else ''}, could be longitude "
        "and latitude. Say crs='EPSG:4326' (--crs EPSG:4326) if they are, with x the longitude, "
        "or crs='planar' (--crs planar) if they are lengths."
    )
    if span < 5:
        raise ValueError(doubt)
    if span < np.inf:
        rows.reading.cautions.append(f"{doubt} They were taken as lengths.")
    return None


def _project(rows: Rows, crs: Any) -> Any:
    """Turn degrees into metres, and return the CRS that the rows are then in."""
    if crs is None or not systems.distorts(crs):
        if crs is not None:
            rows.reading.choices.append(f"Coordinates are in {crs.name} ({systems.unit_of(crs)}).")
        return crs
    if crs.is_geographic:
        impossible = ~systems.could_be_degrees(rows.x, rows.y)
        rows.drop("impossible coordinates", impossible, rows.example(impossible))
        rows.require_most(
            "Are x and y swapped? If they are not degrees, name their system with crs= (--crs)."
        )
    local, centre, error = systems.local_projection(rows.x, rows.y, crs)
    rows.x, rows.y = systems.transform(rows.x, rows.y, crs, local)
    rows.drop("impossible coordinates", ~np.isfinite(rows.x + rows.y))
    rows.reading.choices.append(
        f"{'Longitude and latitude' if crs.is_geographic else 'Web Mercator coordinates'} were projected "
        f"to metres (Lambert azimuthal equal-area, centred on {centre})."
    )
    if error > 0.01:
        rows.reading.cautions.append(
            f"The region is so large that projected distances are up to {error:.0%} off."
        )
    return local


def _place(rows: Rows, given: dict[str | None, Given], table_crs: Any, crs: Any) -> dict[str, Window]:
    """Bring the given windows into the points' coordinates, and leave out the points beyond them."""
    present = [rows.image_labels[code] for code in np.unique(rows.images)]
    if None not in given and (missing := [image for image in present if image not in given]):
        raise ValueError(f"There is no window for image {listed(missing)}, only for {listed(given)}")
    placed, advice = {}, "Is the window (xmin, xmax, ymin, ymax), in that order and in the points' units?"
    for image, (window, source, name) in given.items():
        placed[image] = window
        drawn = bool(name) or window.polygon is not None
        if crs is None:
            if source or (drawn and fits_degrees(window.shape)):
                advice = (
                    f"If the boundary is in {source.name if source else 'degrees'} and the points are not, "
                    "name the points' system with crs= (--crs)."
                )
            continue
        if source is None and table_crs.is_geographic and not fits_degrees(window.shape):
            raise ValueError(
                f"The points are in degrees, but {name or 'the window'} is not, and names no coordinate "
                "system. Give the window in longitude and latitude."
            )
        if source is None and drawn and fits_degrees(window.shape) and not table_crs.is_geographic:
            source = as_crs(DEGREES)
        if not (source := source or table_crs).equals(crs, ignore_axis_order=True):
            placed[image] = as_window(systems.transform_shape(window.shape, source, crs))
            advice = f"The window was taken to be in {source.name}, and the points in {table_crs.name}."
            advice += " Longitude comes before latitude." * source.is_geographic
            note = f"The window was brought from {source.name} into the points' coordinates."
            rows.reading.choices += [note] * (note not in rows.reading.choices)

    # An image with no usable row may go without a window.
    first = None if None in given else present[0]
    fallback = placed[first]
    windows = tuple(placed.get(image, fallback) for image in rows.image_labels)
    outside = ~inside(rows.x, rows.y, rows.images, windows)
    spans = [np.quantile(values, [0.01, 0.99], method="nearest") for values in rows.as_written()]
    where = "The points lie mostly in [{:.7g}, {:.7g}] x [{:.7g}, {:.7g}]".format(*spans[0], *spans[1])
    rows.drop("outside", outside, rows.example(outside))
    rows.require_most(f"{where}, and the window is the {given[first][0]}. {advice}")

    shares = []
    for window, own in zip(windows, rows_by_image(rows.images, len(windows)), strict=True):
        if own.size >= 20:
            share = np.ptp(rows.x[own]) * np.ptp(rows.y[own]) / window.area
            # Few points fall further short of the edges by chance.
            shares += [share] * int(share < (0.7 if own.size >= 100 else 0.2))
    if shares:
        rows.reading.cautions.append(
            f"The points{' of one image' * (len(present) > 1)} span only {min(shares):.0%} of the window. "
            "If the rest was not surveyed, all types will seem to cluster together."
        )
    return dict(zip(rows.image_labels, windows, strict=True))


def _infer(rows: Rows) -> dict[str, Window]:
    """Infer each image's window, and leave out the strays."""
    windows, stray = {}, np.zeros(rows.x.size, dtype=bool)
    for code, own in enumerate(rows_by_image(rows.images, len(rows.image_labels))):
        if window := extent.infer_window(rows.x[own], rows.y[own]):
            windows[code] = window
            stray[own] = ~window.contains(rows.x[own], rows.y[own])
    if not windows:
        raise ValueError(
            f"The points are too few, or lie on a line, so no window can be inferred "
            f"({rows.named_columns()}). Give one with window= (--window or --boundary)."
        )
    rows.drop("stray", stray, f"{rows.example(stray)}; give a window to keep them")
    small = ~np.isin(rows.images, list(windows))
    rows.drop("small image", small, listed(rows.image_labels[code] for code in np.unique(rows.images[small])))
    rows.require_most()
    rows.reading.window_inferred = True
    common = extent.common_window(list(windows.values()))
    return {rows.image_labels[code]: common or window for code, window in windows.items()}


def _drop_rare(rows: Rows, min_count: int) -> None:
    counts = np.bincount(rows.types)
    if counts.max() < min_count:
        raise ValueError(
            f"No type in column {rows.reading.columns['type']!r} has {min_count:,} points: "
            f"the commonest has {counts.max():,}. Check the column, or lower min_count= (--min-count)."
        )
    rare = [code for code in np.argsort(-counts, kind="stable") if 0 < counts[code] < min_count]
    names = rows.reading.rare_types = {rows.labels[code]: int(counts[code]) for code in rare}
    detail = f"{counted(len(rare), 'type')} with fewer than {min_count:,} points: {listed(names)}"
    rows.drop("rare type", counts[rows.types] < min_count, detail)


def _review(rows: Rows, pattern: PointPattern) -> None:
    """Complete the account with what can be said of the finished pattern."""
    reading, count = rows.reading, len(pattern.images)
    reading.kept = len(pattern)
    reading.summary = (
        f"Read {counted(reading.rows, 'row')} of {reading.source} ({rows.named_columns()}) and kept "
        f"{counted(len(pattern), 'point')} of {counted(len(pattern.labels), 'type')}"
        + (f" in {count:,} images." if count > 1 else ".")
    )
    if all(window == pattern.windows[0] for window in pattern.windows):
        shape = f"the {pattern.window}" + (", for every image" if count > 1 else "")
    else:
        polygons = sum(window.polygon is not None for window in pattern.windows)
        shape = f"each image's own ({counted(count - polygons, 'rectangle')}, {counted(polygons, 'polygon')})"
    if reading.window_inferred:
        reading.cautions.insert(
            0,
            f"No window was given, so it was inferred from the points: {shape}. Any part of it where points "
            "could not occur makes all types seem to cluster together, and any empty ground that it omits "
            "hides clustering. If you know the true window, give it with window= (--window or --boundary).",
        )
    else:
        reading.choices.append(f"The window is {shape}.")

    reading.repeats = count_repeats(*rows.as_written(), rows.images)
    if reading.repeats.repeated:
        (reading.cautions if reading.repeats.suspicious else reading.choices).append(str(reading.repeats))
    folded = pd.Index(
        [re.sub(r"\s|\.+0*$", "", normalize("NFKC", label).casefold()) for label in pattern.labels]
    )
    if twins := list(compress(pattern.labels, folded.duplicated(keep=False))):
        reading.cautions.append(f"Some types are spelt almost alike, and were kept apart: {listed(twins)}.")
    accented = [label for label in pattern.labels + pattern.images if not label.isascii()]
    if rows.table.guessed_encoding and accented:
        reading.cautions.append(
            f"The file is not UTF-8, and was read as Western European (cp1252). If {listed(accented, 3)} "
            "looks wrong, name the encoding with encoding= (--encoding)."
        )
