"""What can be said of the finished pattern."""

import re
from itertools import compress
from unicodedata import normalize

import numpy as np
import pandas as pd

from ...space.pattern import PointPattern, counts_by_image
from ...space.repeats import count_repeats
from ...support.text import counted, listed
from .rows import Rows


def review(rows: Rows, pattern: PointPattern) -> None:
    """Complete the account with its summary, and with cautions."""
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

    if count > 1 and len(pattern.labels) > 1 and np.count_nonzero(counts_by_image(pattern)) == count:
        reading.cautions.append(
            "No image holds more than one type, so no two types can be seen together. Say image=False "
            "(--image none) if all points share one map."
        )
    reading.repeats = count_repeats(*rows.as_written(), rows.images)
    if reading.repeats.repeated:
        (reading.cautions if reading.repeats.suspicious else reading.choices).append(str(reading.repeats))
    folded = pd.Index(
        [re.sub(r"\s|\.+0*$", "", normalize("NFKC", label).casefold()) for label in pattern.labels]
    )
    if twins := list(compress(pattern.labels, folded.duplicated(keep=False))):
        reading.cautions.append(f"Some types are spelt almost alike, and were kept apart: {listed(twins)}.")
    accented = [label for label in pattern.labels + pattern.images if not label.isascii()]
    if rows.table.guessed_encoding() and accented:
        reading.cautions.append(
            f"The file is not UTF-8, and was read as Western European (cp1252). If {listed(accented, 3)} "
            "looks wrong, name the encoding with encoding= (--encoding)."
        )
