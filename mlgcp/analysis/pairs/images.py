"""A pattern's images, each with all that the tests of pairs need of it, so that it can be a task."""

from typing import NamedTuple

import numpy as np
import shapely

from ...method.intensity import Intensity, of_image
from ...space.pattern import Codes, PointPattern, rows_by_image
from ...space.window import Window
from ...support.checks import Floats
from .subjects import subject_codes

SLANTING_SHARE = 0.25  # of the bounding box; a window whose own box is larger gains too little by turning


class Image(NamedTuple):
    window: Window
    x: Floats
    y: Floats
    codes: Codes
    weights: Floats  # 1 / intensity, scaled so that each type's add up to 1
    counts: Floats  # of each type
    trend: Intensity | None  # None if it is constant
    subject: int


def split(pattern: PointPattern, intensity: Intensity) -> list[Image]:
    p, values, subjects = len(pattern.labels), intensity.at(pattern), subject_codes(pattern)
    images = []
    for m, rows in enumerate(rows_by_image(pattern.image_codes, len(pattern.images))):
        rows = rows[np.argsort(values[rows])]  # so that rounding does not depend on the order of the rows
        codes, weights = pattern.codes[rows], 1 / values[rows]
        weights /= np.bincount(codes, weights)[codes]
        counts = np.bincount(codes, minlength=p).astype(np.float64)
        trend = None if intensity.description == "constant" else of_image(intensity, m)
        points = pattern.x[rows], pattern.y[rows], codes, weights
        images.append(Image(pattern.windows[m], *points, counts, trend, int(subjects[m])))
    return images


def upright(image: Image) -> Image:
    """Turned to lie along the axes, if that saves most of a grid's cells, as it does for a slanting strip."""
    polygon = image.window.polygon
    if polygon is None or image.trend is not None:  # a trend's own grid cannot be turned
        return image
    box = shapely.oriented_envelope(polygon)
    if box.area > SLANTING_SHARE * polygon.envelope.area:
        return image
    corner, along = shapely.get_coordinates(box)[:2]
    cos, sin = (along - corner) / np.linalg.norm(along - corner)

    def turned(points: Floats) -> Floats:
        return (points - corner) @ np.array([[cos, -sin], [sin, cos]])

    x, y = turned(np.column_stack([image.x, image.y])).T
    shape = shapely.transform(polygon, turned)
    left, bottom, right, top = shape.bounds
    return image._replace(x=x, y=y, window=Window((left, right, bottom, top), shape))
