"""R's .rda, .rdata and .rds files: data frames, and spatstat's patterns and windows."""

import re
import struct
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..space.pattern import as_label
from ..space.window import as_window
from .rings import from_rings


def is_r(data: bytes) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}", data))


def read_r(data: bytes, name: str) -> dict[str, Any]:
    """The objects in a decompressed R file, by name; an .rds file's one object has the file's name."""
    import rdata

    workspace = data.startswith(b"RD")
    start = 5 if workspace else 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one for each R class that rdata does not know
        try:
            parser, converter = _readers()
            if parser and data.startswith(b"X\n", start):
                altrep = rdata.parser.DEFAULT_ALTREP_MAP
                parsed = parser(
                    data[start + 2 :], expand_altrep=True, altrep_constructor_dict=altrep
                ).parse_all()
            else:
                parsed = rdata.parser.parse_data(data)
            classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "factor": _factor, "ordered": _factor}
            objects = converter(classes, default_encoding=parsed.extra.encoding or "utf-8").convert(parsed)
        except Exception as error:  # rdata fails in many ways on a damaged file
            raise ValueError(
                f"{name} is damaged, or holds a kind of R object that cannot be read ({error!r:.100}). "
                "Save the data frame alone, with saveRDS or write.csv."
            ) from None
    return {str(label): value for label, value in (objects or {}).items()} if workspace else {name: objects}


@cache
def _readers() -> tuple[Any, Any]:
    """rdata's parser and converter, taught to handle each distinct string once, which is much quicker."""
    from rdata.conversion import SimpleConverter
    from rdata.parser import RObjectType

    try:
        from rdata.parser._xdr import ParserXDR
    except ImportError:
        return None, SimpleConverter

    class Parser(ParserXDR):
        def _parse_vector_value(self, *references: Any) -> list[Any]:
            file, items, seen = self.file, [], dict[bytes, Any]()
            for _ in range(self.parse_int()):
                start = file.tell()
                head = file.read(8).ljust(8, b"\0")
                flags, length = struct.unpack(">ii", head)
                plain_string = flags & 0xFFF == 9
                raw = head + file.read(max(length, 0)) if plain_string else b""
                if not plain_string or raw not in seen:
                    file.seek(start)
                    seen[raw] = self.parse_R_object(*references)
                items.append(seen[raw])
            return items

        def parse_int(self) -> int:
            return struct.unpack(">i", self.file.read(4))[0]

    class Converter(SimpleConverter):
        def _convert_next(self, data: Any) -> Any:
            known = self.references.get(id(data))
            if isinstance(known, str) and data.info.type is RObjectType.CHAR:
                return known
            value = super()._convert_next(data)
            # Bytes are text from Windows, in a file that does not mark its encoding.
            return value.decode("cp1252", "backslashreplace") if isinstance(value, bytes) else value

    return Parser, Converter


def _factor(codes: Any, attributes: Any) -> Any:
    return np.array([None, *attributes["levels"]], dtype=object)[np.ma.filled(codes, 0)]


def as_frame(value: Any) -> tuple[pd.DataFrame, Any, str] | None:
    """The table, window and unit of a data frame, a ppp or a list of ppp; None for anything else."""
    if isinstance(value, pd.DataFrame):
        return value, None, ""
    if _is_ppp(value):
        frame, marks = pd.DataFrame({"x": value["x"], "y": value["y"]}), value.get("marks")
        if isinstance(marks, pd.DataFrame):
            frame = pd.concat([frame, marks.reset_index(drop=True)], axis=1)
        elif marks is not None:
            frame["marks"] = marks
        return frame, owin_window(value["window"]), _unit(value["window"])
    members = dict(enumerate(value, 1)) if isinstance(value, list) else value
    if not (isinstance(members, dict) and members and all(map(_is_ppp, members.values()))):
        return None
    parts: dict[str, Any] = {as_label(image): as_frame(member) for image, member in members.items()}
    frame = pd.concat([part[0].assign(image=image) for image, part in parts.items()])
    return frame, {image: part[1] for image, part in parts.items()}, next(iter(parts.values()))[2]


def _is_ppp(value: Any) -> bool:
    return isinstance(value, dict) and {"window", "x", "y"} <= value.keys()


def owin_window(owin: dict[str, Any]) -> Any:
    """A spatstat rectangle, polygon or mask as a Window."""
    import shapely

    kind = owin["type"][0]
    if kind == "rectangle":
        return as_window((*owin["xrange"], *owin["yrange"]))
    if kind == "polygonal":
        rings = owin["bdry"].values() if isinstance(owin["bdry"], dict) else owin["bdry"]
        return as_window(from_rings([np.column_stack([ring["x"], ring["y"]]) for ring in rings], "the owin"))
    mask = np.asarray(owin["m"], dtype=int)
    (left, right), (bottom, top) = owin["xrange"], owin["yrange"]
    xs, ys = np.linspace(left, right, mask.shape[1] + 1), np.linspace(bottom, top, mask.shape[0] + 1)
    rows, changes = np.nonzero(np.diff(mask, prepend=0, append=0))
    runs = shapely.box(xs[changes[::2]], ys[rows[::2]], xs[changes[1::2]], ys[rows[::2] + 1])
    return as_window(shapely.union_all(runs).simplify(0))


def _unit(owin: dict[str, Any]) -> str:
    units = owin.get("units")
    if not isinstance(units, dict) or (plural := str(units["plural"][0])) == "units":
        return ""
    multiplier = units.get("multiplier", [1])[0]
    return plural if multiplier == 1 else f"{multiplier:g} {plural}"
