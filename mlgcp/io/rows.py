"""From a table to the rows that have a place, a type and an image, with an account of the others."""

from typing import Any

import numpy as np
import pandas as pd

from ..space.pattern import Codes
from ..support.checks import Floats
from ..support.text import counted, listed
from . import columns, forestgeo
from .reading import Reading, leave_out, unusable_rows
from .tables import Table


class Rows:
    """The rows still in use. `types` and `images` are codes for `labels` and `image_labels`."""

    def __init__(self, table: Table, x: object, y: object, type: object, image: object, degrees: bool | None):
        x, y = columns.coordinates(table.columns, x, y, degrees)
        rest = [column for column in table.columns if column not in (x, y)]
        if image is False or (
            str(image).casefold() == "none" and image and not columns.among(rest, ["none"])
        ):
            groups = []
        elif image is None:
            groups = columns.among(rest, columns.IMAGE_NAMES) or columns.among(rest, columns.GROUP_NAMES)
        else:
            groups = [columns.find(table.columns, image, "image")]
        type = _type_column(table, type, [column for column in rest if column not in groups])
        groups = [column for column in groups if column != type or image is not None]
        for role, column in [("type", type), *(("image", group) for group in groups)]:
            if column in (x, y) or (role, column) == ("image", type):
                other = {x: "x", y: "y"}.get(column, "type")
                raise ValueError(f"{other} and {role} both name the column {column!r}")
        census = forestgeo.census_columns(rest)
        table.load([x, y, type, *groups, *census.values()])

        self.table, self.reading = table, Reading(table.name, columns={"x": x, "y": y, "type": type})
        self.named_as_degrees = columns.are_degrees(x, y)
        (xs, bad_x), (ys, bad_y) = table.parse(x), table.parse(y)
        # GIS programs write the largest float for "no data".
        self.x: Floats = np.where(np.abs(xs) < 1e35, xs, np.nan)
        self.y: Floats = np.where(np.abs(ys) < 1e35, ys, np.nan)
        self.reading.rows = self.x.size
        self.positions = np.arange(self.x.size)
        types = table.labels(type)
        self.types: Codes = types.codes.astype(np.intp)
        self.labels: list[str] = types.categories.tolist()
        self.images: Codes = np.zeros(self.x.size, np.intp)
        self.image_labels = ["1"]
        if groups := groups if image is not None else self._real_images(groups):
            self.reading.columns["image"] = columns.only(groups, "image")
            images = table.labels(groups[0])
            self.images, self.image_labels = images.codes.astype(np.intp), images.categories.tolist()

        self._keep_live_trees(census)
        unreadable = (bad_x | bad_y)[self.positions]
        if unreadable.any():
            first = np.arange(self.reading.rows) == self.positions[unreadable][0]
            self.drop("unreadable coordinates", unreadable, table.cell(x if bad_x[first] else y, first))
        self.drop("no coordinates", np.isnan(self.x) | np.isnan(self.y))
        self.drop("no type", self.types < 0, f"column {type!r} is blank, NA or NULL")
        self.drop("no image", self.images < 0)

    def drop(self, reason: str, rows: Any, detail: str = "") -> None:
        if count := int(rows.sum()):
            leave_out(self.reading, reason, count, detail)
            for name in ("x", "y", "types", "images", "positions"):
                setattr(self, name, getattr(self, name)[~rows])

    def require_most(self, advice: str = "") -> None:
        """Stop if more rows are unusable than usable."""
        count, reasons = unusable_rows(self.reading)
        if count > self.x.size:
            total = count + self.x.size
            raise ValueError(
                f"{count:,} of {counted(total, 'row')} in {self.table.name} are unusable: {reasons}. "
                + (advice or f"Check the columns, which were taken to be {self.named_columns()}.")
            )
        if not self.x.size:
            raise ValueError(
                f"{self.table.name} has no points to analyse. {' '.join(self.reading.omissions)}"
            )

    def named_columns(self) -> str:
        return ", ".join(f"{role} = {column!r}" for role, column in self.reading.columns.items())

    def as_written(self) -> tuple[Floats, Floats]:
        """The coordinates as the table has them, before any projection."""
        x, y = (self.table.parse(self.reading.columns[axis])[0][self.positions] for axis in "xy")
        return x, y

    def example(self, rows: Any) -> str:
        """The least of some rows' locations, as the table has it."""
        x, y = (values[rows] for values in self.as_written())
        return "such as ({:.10g}, {:.10g})".format(*min(zip(x, y, strict=True))) if x.size else ""

    def _real_images(self, candidates: list[str]) -> list[str]:
        """Those columns that split the table into separate images, and not one image into tiles."""
        found: dict[bytes, str] = {}
        for column in candidates:
            codes = self.table.codes(column)
            count = codes.max() + 1
            certain = columns.key(column) in columns.IMAGE_NAMES
            if count < 2 or (not certain and 10 * count > codes.size):
                continue
            if "file" in columns.key(column) and pd.Series(self.types).groupby(codes).nunique().max() == 1:
                continue  # a file for each type, all of one map
            points = pd.DataFrame({"x": self.x, "y": self.y})[codes >= 0]
            # Quantiles, so that a few wild coordinates decide nothing.
            groups = points.groupby(codes[codes >= 0])
            low, high = (groups.quantile(share).to_numpy() for share in (0.1, 0.9))
            own = np.nansum((high - low).prod(axis=1))
            joint = (points.quantile(0.9) - points.quantile(0.1)).prod()
            scattered = own < 0.25 * joint and "fov" not in columns.key(column)
            if certain or own > 1.3 * joint or scattered or _overlaid(low, high):
                found.setdefault(codes.tobytes(), column)  # columns that agree are no ambiguity
            else:
                self.reading.choices.append(
                    f"Column {column!r} was not taken for the image, since its groups lie side by side. "
                    "Name it with image= (--image) to keep them apart."
                )
        if len(found) == 1 and columns.key(column := next(iter(found.values()))) not in columns.IMAGE_NAMES:
            self.reading.choices.append(
                f"Column {column!r} was taken to separate images or plots, so pairs are counted within each. "
                "Say image=False (--image none) if all points share one map."
            )
        return list(found.values())

    def _keep_live_trees(self, census: dict[str, str]) -> None:
        if "status" in census and census["status"] != self.reading.columns["type"]:
            column = census["status"]
            if (alive := forestgeo.alive(self.table, column)) is not None:
                self.drop("not alive", ~alive, f"by column {column!r}")
            elif (codes := self.table.labels(column).categories).size > 1:
                self.reading.cautions.append(
                    f"Column {column!r} holds {listed(codes)}, which are not ForestGEO's codes: "
                    "any dead trees were kept."
                )
        if "tree" in census:
            rows = {"x": self.x, "y": self.y, "type": self.types, "image": self.images}
            extra = forestgeo.extra_stems(self.table, census, pd.DataFrame(rows, index=self.positions))
            main = "its thickest stem" if "dbh" in census else "one stem"
            self.drop("extra stem", extra, f"each {census['tree']!r} is placed at {main}")


def _overlaid(low: Floats, high: Floats) -> bool:
    """Whether most of some boxes lie over another, as images of unequal size do and tiles do not."""
    sample = np.lexsort(low.T)[:: 1 + len(low) // 1000]
    margin = (high - low)[sample] / 8  # from the central 80% to the whole
    low, high = low[sample] - margin, high[sample] + margin
    shared = (np.minimum(high[:, None], high) - np.maximum(low[:, None], low)).clip(0).prod(axis=2)
    areas = shared.diagonal().copy()
    np.fill_diagonal(shared, 0)
    return bool((shared > 0.4 * np.minimum(areas[:, None], areas)).any(axis=1).mean() > 0.5)


def _type_column(table: Table, named: object, rest: list[str]) -> str:
    if named is not None:
        return columns.find(table.columns, named, "type")
    candidates = columns.among(rest, columns.TYPE_NAMES)
    if len(candidates) > 1:
        # An empty column is no rival, nor is a second name for the same types.
        table.load(candidates)
        distinct = {table.codes(column).tobytes(): column for column in reversed(candidates)}
        used = [
            column for column in candidates if column in distinct.values() and table.codes(column).max() >= 0
        ]
        candidates = used or candidates[:1]
    if not candidates and len(rest) == 1 and table.parse(rest[0])[1].any():
        candidates = rest
    if not candidates:
        raise ValueError(
            f"No column of {table.name} was recognised as the type of the points. The columns are "
            f"{columns.quoted(table.columns)}. Name one with type= (--type)."
        )
    return columns.only(candidates, "type")
