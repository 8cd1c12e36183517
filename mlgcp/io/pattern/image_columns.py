"""Which columns divide the points into images, so that separate maps are never overlaid silently."""

import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...space.pattern import Codes
from ...support import constants as c
from ...support.checks import Floats
from .. import columns
from ..tables.table import Table
from .rows import Rows

# QuPath's column "ROI" holds the shape of each object.
_SHAPES = {"Polygon", "Geometry", "Ellipse", "Rectangle", "Point", "Points", "Line", "Polyline"}


def named(table: Table, image: object) -> list[str] | None:
    """The columns that the caller named: none for one map, and None if the choice is ours."""
    if image is None:
        return None
    names = [] if image is False else list(image) if isinstance(image, list | tuple) else [image]
    if [str(name).casefold() for name in names] == ["none"] and not columns.among(table.columns, ["none"]):
        return []
    return list(dict.fromkeys(columns.find(table.columns, name, "image") for name in names))


def candidates(table: Table, names: Sequence[str]) -> list[str]:
    """The columns that `choose` may read."""
    return [name for name in names if name == table.members or columns.grouping(name)]


def choose(rows: Rows, rest: Sequence[str], given: list[str] | None, outer: list[str]) -> list[str]:
    """The `given` columns, or those among the `rest` that separate images and not the tiles of one.

    The `outer` columns, of subjects and groups, will divide the images anyway, and so are no rivals.
    """
    if given == []:
        return []
    table = rows.table
    codes = {column: table.codes(column) for column in candidates(table, rest) if _has_groups(table, column)}
    waiting = sorted(codes, key=lambda column: (not _is_certain(table, column), codes[column].max()))
    chosen = list(given or [])
    images = _combined(np.zeros(rows.x.size, np.intp), *map(table.codes, chosen))
    while given is None and (column := next((own for own in waiting if _separates(rows, images, own)), None)):
        waiting.remove(column)
        chosen.append(column)
        images = _combined(images, codes[column])
    for column in waiting:
        if column not in outer:
            _tell_of_rival(rows, _combined(images, *map(table.codes, outer)), column, chosen)
    if given is not None or not chosen:
        return chosen

    for column in chosen[::-1]:  # a patient adds nothing to images whose names differ already
        others = [codes[other] for other in chosen if other != column]
        if others and _combined(*others).max() == images.max():
            chosen.remove(column)
    chosen.sort(key=lambda column: (column != table.members, table.columns.index(column)))
    if len({*chosen} - {*outer}) > 1 and not any(_is_certain(table, column) for column in chosen):
        raise ValueError(
            f"The image could be in column {' or '.join(map(repr, chosen))}. Name one with image= (--image), "
            f"or say {_advice(chosen)} for the {images.max() + 1:,} images that they make together."
        )
    if len(chosen) > 1:
        rows.reading.choices.append(
            f"Columns {columns.quoted(chosen)} were taken together to name the images, since each alone "
            "would lay separate maps over one another. Name others with image= (--image)."
        )
    elif not (_is_certain(table, chosen[0]) or chosen[0] in outer):
        rows.reading.choices.append(
            f"Column {chosen[0]!r} was taken to separate images or plots, so pairs are counted within each. "
            "Say image=False (--image none) if all points share one map."
        )
    return chosen


def within(rows: Rows, chosen: list[str], outer: list[str]) -> list[str]:
    """The `chosen` columns, after those of the `outer` that an image would otherwise straddle."""
    needed: list[str] = []
    for column in outer:
        images = _combined(np.zeros(rows.x.size, np.intp), *map(rows.table.codes, needed + chosen))
        finer = _combined(images, rows.table.codes(column))
        if finer.max() + 1 > np.unique(images[finer >= 0]).size:
            needed.append(column)
    return needed + chosen


def _advice(names: Sequence[str]) -> str:
    flags = " ".join(f"--image {shlex.quote(name)}" for name in names)
    return f"image=[{','.join(map(repr, names))}] ({flags})"


def _is_certain(table: Table, column: str) -> bool:
    return column == table.members or columns.grouping(column) == "image"


def _has_groups(table: Table, column: str) -> bool:
    if _is_certain(table, column):
        return table.has_labels(column) and bool(table.codes(column).max() > 0)
    if table.columns.count(column) > 1 or not table.has_labels(column):
        return False
    share = c.IDENTIFIER_SHARE if columns.grouping(column) == "hint" else c.SMALLEST_GROUPS
    codes = table.codes(column)
    return 1 < codes.max() + 1 <= share * codes.size and not _SHAPES.issuperset(
        table.labels(column).categories
    )


def _combined(*codes: Codes) -> Codes:
    """A code for each combination of codes, and -1 where any is missing."""
    joint = codes[0]
    for own in codes[1:]:
        known = (joint >= 0) & (own >= 0)
        pairs, joint = joint[known] * (own.max() + 1) + own[known], np.full(own.size, -1)
        joint[known] = pd.factorize(pairs)[0]
    return joint


def _groups(rows: Rows, images: Codes, column: str) -> Codes | None:
    """The groups into which a column splits the images. None if it splits none, or only by type."""
    groups = _combined(images, rows.table.codes(column))
    if groups.max() + 1 == np.unique(images[groups >= 0]).size:
        return None
    if column == rows.table.members or "file" in columns.key(column):  # one for each type, all of one map
        by_type = _combined(images, rows.types)
        if groups.max() == by_type.max() == _combined(groups, rows.types).max():
            return None
    return groups


def _separates(rows: Rows, images: Codes, column: str) -> bool:
    is_certain = _is_certain(rows.table, column)
    if (
        not (is_certain or columns.grouping(column) == "group")
        or (groups := _groups(rows, images, column)) is None
    ):
        return False
    if is_certain or rows.table.codes(column).max() >= c.IDENTIFIER_SHARE * groups.size:
        return is_certain
    overlaid, filled = _layout(rows, images, groups)
    is_scattered = not images.max() and filled < c.SCATTERED_AREA and "fov" not in columns.key(column)
    return overlaid > 0.5 or is_scattered


def _tell_of_rival(rows: Rows, images: Codes, column: str, chosen: list[str]) -> None:
    if column in chosen:
        return
    if (groups := _groups(rows, images, column)) is None:
        if column == rows.table.members and not chosen:
            rows.reading.choices.append(
                "Each member of the list holds one type, so all were put on one map. Say "
                f"{_advice([column])} to keep them apart."
            )
    elif _layout(rows, images, groups)[0]:
        rows.reading.cautions.append(
            f"Column {column!r} divides {'the images' if chosen else 'the points'} into groups that lie over "
            f"one another. If these are separate maps, say {_advice([*chosen, column])}."
        )
    elif columns.grouping(column) != "hint":
        rows.reading.choices.append(
            f"Column {column!r} was not taken for the image, since its groups lie side by side. "
            f"Say {_advice([*chosen, column])} to keep them apart."
        )


def _layout(rows: Rows, images: Codes, groups: Codes) -> tuple[float, float]:
    """The largest share of one image's groups that lie over another, and how much of it they fill."""
    known = (groups >= 0) & np.isfinite(rows.x + rows.y)
    points = pd.DataFrame({"x": rows.x[known], "y": rows.y[known]})
    tails = (c.BODY_TAIL, 1 - c.BODY_TAIL)
    low, high = (points.groupby([images[known], groups[known]]).quantile(tail) for tail in tails)
    whole = points.groupby(images[known])
    areas = (whole.quantile(tails[1]) - whole.quantile(tails[0])).prod(axis=1)
    overlaid, filled = 0.0, 1.0
    for image, own in low.groupby(level=0).indices.items():
        if own.size > 1 and areas[image] > 0:
            lows, highs = low.to_numpy()[own], high.to_numpy()[own]
            filled = (highs - lows).prod(axis=1).sum() / areas[image]
            overlaid = max(overlaid, 1.0 if filled > c.STACKED_AREA else _overlaid(lows, highs))
    return overlaid, filled


def _overlaid(low: Floats, high: Floats) -> float:
    """The share of some boxes that lie over another, as images of unequal size do and tiles do not."""
    sample = np.lexsort(low.T)[:: 1 + len(low) // c.COMPARED_GROUPS]
    margin = (high - low)[sample] * c.BODY_TAIL / (1 - 2 * c.BODY_TAIL)  # from the central part to the whole
    low, high = low[sample] - margin, high[sample] + margin
    shared = (np.minimum(high[:, None], high) - np.maximum(low[:, None], low)).clip(0).prod(axis=2)
    areas = shared.diagonal().copy()
    np.fill_diagonal(shared, 0)
    return float((shared > c.OVERLAID_AREA * np.minimum(areas[:, None], areas)).any(axis=1).mean())
