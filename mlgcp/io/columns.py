"""Which columns hold the coordinates, the type and the image."""

import re
from collections.abc import Iterable, Sequence
from unicodedata import normalize

from ..support.text import listed

_WORDS = "(?:cent(?:roid|er|re)|loc(?:ation|al)|pos(?:ition)?|coord(?:inate)?s?|global|slide|cell|point|utm)*"
_UNITS = {"m": "m", "km": "km", "cm": "cm", "mm": "mm", "ft": "ft", "um": "µm", "microns": "µm"}
_UNITS |= {"px": "px", "pixel": "px", "pixels": "px", "meters": "m", "metres": "m", "feet": "ft"}
_PLANAR = re.compile(rf"([gp]|{_WORDS})(x|y|east(?:ing)?|north(?:ing)?)({_WORDS})({'|'.join(_UNITS)})?")
_DEGREES = re.compile(r"(decimal|gps|point|)(lon|long|lng|longitude|lat|latitude)(dd|deg|degrees|wgs84|)")

TYPE_NAMES = (
    *("type", "types", "mark", "marks", "label", "category", "class", "classification", "cluster"),
    *("sp", "spp", "spcode", "species", "speciescode", "mnemonic", "taxon", "scientificname"),
    *("celltype", "phenotype", "featurename", "target", "gene"),
    *("primarytype", "crimetype", "offense", "offence"),
)
IMAGE_NAMES = ("image", "imageid", "imagename", "imagenumber", "img")
# These may mean separate images, or only parts of one.
_GROUPS = (
    *("plot", "site", "sample", "specimen", "slide", "section", "core", "well", "scene", "roi", "fov"),
    *("person", "patient", "subject", "donor", "animal", "mouse", "replicate", "file"),
)
GROUP_NAMES = tuple(name + ending for name in _GROUPS for ending in ("", "id", "name"))


def key(name: str) -> str:
    """A name without case, spaces or punctuation, and with "um" for any remnant of "µm"."""
    name = re.sub("[μ?\ufffd]m", "um", normalize("NFKC", name).casefold().replace("âμ", "μ"))
    return re.sub(r"[\W_]", "", name)


def among(columns: Iterable[str], names: Sequence[str]) -> list[str]:
    return [column for column in columns if key(column) in names]


def axis(name: str) -> tuple[str, tuple[str, ...]] | None:
    """For the name of a coordinate: "x" or "y", and what it shares with its partner."""
    if match := _DEGREES.fullmatch(key(name)):
        return ("y" if match[2].startswith("lat") else "x"), ("degrees", match[1], match[3])
    if match := _PLANAR.fullmatch(key(name)):
        word = "" if len(match[2]) == 1 else "easting"
        return ("x" if match[2][0] in "xe" else "y"), (match[1], match[3], word, match[4] or "")
    return None


def degree_axis(name: str) -> str | None:
    """ "x" for a longitude, "y" for a latitude."""
    if (found := axis(name)) and found[1][0] == "degrees":
        return found[0]
    return "x" if "longitude" in key(name) else "y" if "latitude" in key(name) else None


def are_degrees(x: str, y: str) -> bool:
    """Whether two names are of a longitude and a latitude. "long" or "lat" alone could be another word."""
    first, second = (set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", n).lower())) for n in (x, y))
    return degree_axis(x) == "x" or bool(first & {"lon", "lng", "long"} and "lat" in second)


def unit_of(name: str) -> str:
    """The unit that a coordinate's name states, or that its source documents."""
    if key(name) in ("gx", "px"):
        return "m"
    found = axis(name)
    return _UNITS.get(found[1][-1], "") if found else ""


def is_length(name: str) -> bool:
    """Whether a coordinate's name rules out degrees."""
    return bool(unit_of(name) or re.search("cell|slide|utm|global|local", key(name)))


def find(columns: Sequence[str], name: object, role: str) -> str:
    """The column that the caller named, in any case and spacing."""
    for same in (str, lambda text: text.strip().casefold(), key):
        found = [column for column in columns if same(column) == same(str(name))]
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"Several columns are called {name!r}: {quoted(found)}. Rename all but one.")
    raise ValueError(
        f"There is no column {name!r} for {role}= (--{role}). The columns are {quoted(columns)}."
    )


def coordinates(columns: Sequence[str], x: object, y: object, degrees: bool | None = None) -> tuple[str, str]:
    """The x and y columns. `degrees` is what the caller's CRS says about them, if anything."""
    x, y = (name if name is None else find(columns, name, role) for role, name in (("x", x), ("y", y)))
    if isinstance(x, str) and isinstance(y, str):
        if x == y:
            raise ValueError(f"x and y both name the column {x!r}")
        if degree_axis(x) == "y" or are_degrees(y, x):
            raise ValueError(f"x must be the longitude and y the latitude, but x is {x!r} and y is {y!r}")
        return x, y
    axes = [(column, *found) for column in columns if (found := axis(column))]
    pairs = [
        (first, second)
        for first, first_axis, shared in axes
        for second, second_axis, same in axes
        if (first_axis, second_axis, shared) == ("x", "y", same)
        and x in (None, first)
        and y in (None, second)
    ]
    pairs = [pair for pair in pairs if bool(degree_axis(pair[0])) == degrees] or pairs
    if any("global" in key(first) for first, _ in pairs):  # CosMx: "local" is within a field of view
        pairs = [pair for pair in pairs if "local" not in key(pair[0])]
    if len(set(pairs)) == 1:
        return find(columns, pairs[0][0], "x"), find(columns, pairs[0][1], "y")
    if pairs:
        options = " or ".join(f"{first!r} and {second!r}" for first, second in pairs)
        raise ValueError(f"The coordinates could be {options}. Name them with x= and y= (--x, --y).")
    raise ValueError(
        f"No coordinates were recognised among the columns {quoted(columns)}. "
        "Name them with x= and y= (--x, --y)."
    )


def only(candidates: Sequence[str], role: str) -> str:
    if len(candidates) > 1:
        options = " or ".join(map(repr, candidates))
        raise ValueError(f"The {role} could be in column {options}. Name one with {role}= (--{role}).")
    return candidates[0]


def quoted(names: Iterable[str], most: int = 30) -> str:
    return listed((f"{name[:60]!r}" for name in names), most)
