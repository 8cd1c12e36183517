"""The objects in an R file. Each is converted only when it is asked for."""

import warnings
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...support.messages import counted, listed
from .files import File

R_START = rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}"

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_VECTORS = {"LGL": "logical", "INT": "numeric", "REAL": "numeric", "STR": "character"}
_SPATSTAT = {
    "ppp": "a point pattern",
    "lpp": "a pattern on a network of lines",
    "pp3": "a pattern in three dimensions",
    "ppx": "a pattern in several dimensions",
    "psp": "a pattern of line segments",
    "linnet": "a network of lines",
    "owin": "a window",
    "im": "a pixel image",
    "tess": "a tessellation",
}


def read_r(file: File) -> dict[str, "RValue"]:
    """The objects by name; an .rds file's one object has the file's name."""
    from .r_parser import parse

    data, is_workspace = file.read(), file.is_like(b"RD")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about parts of objects that rdata ignores
            parsed = parse(data.partition(b"\n")[2] if is_workspace else data)
    except RecursionError:
        raise ValueError(
            f"{file.name} holds an object that is nested too deeply to read. Save the data alone, with "
            "saveRDS."
        ) from None
    except Exception as error:  # rdata fails in many ways where the bytes break R's format
        raise ValueError(f"{file.name} is damaged or cut short ({error!r:.100})") from None
    top = RValue(parsed.object, parsed.extra.encoding or "utf-8")
    return dict(top.items) if is_workspace else {file.own_name: top}


class RValue:
    """An R object. ``value["name"]`` is a member of a list, or R's NULL if there is none."""

    def __init__(self, node: Any, encoding: str) -> None:
        node = node and (node.referenced_object or node)
        self.encoding = encoding
        self.kind: str = node.info.type.name if node else "NILVALUE"
        self.content: Any = node and node.value
        self.attribute_node: Any = node and node.attributes
        if self.kind == "ALTREP":
            self._expand(*self.content)

    def _expand(self, info: Any, state: Any, attributes: Any) -> None:
        """Undo the compact forms in which R and arrow save vectors. Any other stays unknown."""
        form, package = (self._wrapped(symbol).symbol for _, symbol in info.value[:2])
        inner, self.attribute_node = self._wrapped(state), attributes
        if form in ("compact_intseq", "compact_realseq"):
            count, first, step = inner.content
            self.kind, self.content = "REAL", first + step * np.arange(count)
        elif package == "arrow":
            self.kind, self.content = inner.kind, inner.content
        elif form.startswith("wrap_") or form == "deferred_string":  # the latter keeps its numbers
            self.kind, self.content = inner.items[0][1].kind, inner.items[0][1].content

    def _wrapped(self, node: Any) -> "RValue":
        return RValue(node, self.encoding)

    def __bool__(self) -> bool:
        return self.kind not in ("NIL", "NILVALUE")

    def __len__(self) -> int:
        if self.inherits("data.frame"):
            names = self.attribute("row.names")
            is_count = names.kind == "INT" and len(names) == 2 and np.ma.is_masked(names.content[0])
            return abs(int(names.content[1])) if is_count else len(names)
        return len(self.content) if self.kind in (*_VECTORS, "VEC") else 0

    def __getitem__(self, name: str) -> "RValue":
        return next((value for label, value in self.items if label == name), self._wrapped(None))

    @property
    def symbol(self) -> str:
        return self._text(self.content) or "" if self.kind == "SYM" else ""

    @cached_property
    def items(self) -> list[tuple[str, "RValue"]]:
        """A list's members with their names, which may repeat or be empty."""
        if self.kind == "LIST":
            return [(self._wrapped(tag).symbol, self._wrapped(node)) for tag, node in self.content]
        if self.kind != "VEC":
            return []
        names = self.attribute("names").strings or [""] * len(self.content)
        return [(name or "", self._wrapped(node)) for name, node in zip(names, self.content, strict=False)]

    @property
    def members(self) -> dict[str, "RValue"]:
        """A list's members under distinct names: where a name is missing or repeats, the position tells."""
        names = [name.strip() or str(k) for k, (name, _) in enumerate(self.items, 1)]
        while repeated := {name for name, count in Counter(names).items() if count > 1}:
            names = [f"{name} ({k})" if name in repeated else name for k, name in enumerate(names, 1)]
        return dict(zip(names, (value for _, value in self.items), strict=True))

    def attribute(self, name: str) -> "RValue":
        return self._wrapped(self.attribute_node)[name]

    @cached_property
    def classes(self) -> list[Any]:
        return self.attribute("class").strings

    def inherits(self, *classes: str) -> bool:
        return any(name in self.classes for name in classes)

    @property
    def strings(self) -> list[Any]:
        """The values as text, None where they are missing."""
        if self.kind != "STR":
            return (
                [None if np.isnan(v) else f"{v:.15g}" for v in self.numbers] if self.kind in _VECTORS else []
            )
        distinct = {id(node): node for node in self.content}
        texts = {key: self._text(node) for key, node in distinct.items()}
        return [texts[id(node)] for node in self.content]

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        marked = "cp1252" if node.info.gp & _LATIN1 else "utf-8" if node.info.gp & _UTF8 else self.encoding
        for encoding in (marked, "utf-8"):
            try:
                return node.value.decode(encoding)
            except (UnicodeError, LookupError):
                pass
        return node.value.decode("cp1252", "backslashreplace")  # from Windows, and not marked as such

    @property
    def numbers(self) -> Any:
        """The values as floats, NaN where they are missing."""
        return np.ma.filled(self.content.astype(np.float64), np.nan)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(size) for size in dims.numbers) if (dims := self.attribute("dim")) else (len(self),)

    @property
    def is_vector(self) -> bool:
        return self.kind in _VECTORS

    def values(self) -> Any:
        """A vector as pandas would hold it."""
        if self.inherits("factor"):
            levels = np.array([None, *self.attribute("levels").strings], dtype=object)
            return pd.Categorical(levels[np.nan_to_num(self.numbers).astype(np.intp)])
        if self.inherits("integer64"):  # whose bits are those of integers, the least of which is missing
            whole = self.content.view(np.int64)
            return pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min)
        if self.inherits("Date"):
            return pd.to_datetime(self.numbers, unit="D", errors="coerce").strftime("%Y-%m-%d")
        if self.kind == "LGL":
            return pd.array(self.numbers, dtype="boolean")
        return np.array(self.strings, dtype=object) if self.kind == "STR" else self.numbers

    def describe(self, with_members: bool = True) -> str:
        if known := [name for name in self.classes if name in _SPATSTAT]:
            return f"{_SPATSTAT[known[0]]} ({known[0]})"
        if self.inherits("hyperframe"):
            return f"a hyperframe with columns of class {listed(dict.fromkeys(self['vclass'].strings))}"
        if self.inherits("data.frame"):
            return f"a data frame of {counted(len(self), 'row')} ({listed(name for name, _ in self.items)})"
        if self.is_vector:
            if len(self.shape) > 1:
                return f"a {' x '.join(map(str, self.shape))} {'matrix' if len(self.shape) == 2 else 'array'}"
            return f"a {_VECTORS[self.kind]} vector"
        if self.classes and not self.inherits("list"):
            return f"an object of class {self.classes[0]}"
        if self.kind == "VEC":
            members = (f"{name}: {value.describe(False)}" for name, value in self.members.items())
            return f"a list of {len(self)}" + (f" ({listed(members)})" if with_members and self.items else "")
        return {"CLO": "a function", "ENV": "an environment", "NILVALUE": "NULL"}.get(self.kind, "no data")
