"""Checks of the parameters that papermill injects, since it accepts any name and any value."""

import difflib
import re
from typing import Any

import yaml

# YAML reads 1e-3 as text, because it has no decimal point.
_SCIENTIFIC = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eE][+-]?\d+")


def assigned(source: str) -> dict[str, Any]:
    """The names that a cell of plain assignments defines, with their values."""
    names: dict[str, Any] = {}
    exec(source, {}, names)
    return names


def checked(given: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """The given parameters, each converted to the kind of its default."""
    for name in sorted(given.keys() - defaults.keys()):
        hint = "".join(f" Did you mean {near!r}?" for near in difflib.get_close_matches(name, defaults, 1))
        raise ValueError(f"Unknown parameter {name!r}.{hint} This notebook takes: {', '.join(defaults)}")
    return {name: _like(name, value, defaults[name]) for name, value in given.items()}


def check_injected(namespace: dict[str, Any]) -> None:
    """Check and convert, in a running notebook, the cell that papermill put after the parameters cell."""
    cells = namespace.get("In", [])
    for position, cell in enumerate(cells):
        if cell.startswith("# Parameters\n"):
            namespace.update(checked(assigned(cell), assigned(cells[position - 1])))


def _like(name: str, value: Any, default: Any) -> Any:
    if value is None or (name, value) == ("recompute", "resume"):
        return value
    if isinstance(default, str):
        return str(value)
    if isinstance(value, str) and _SCIENTIFIC.fullmatch(value):
        value = float(value)
    elif isinstance(value, str) and (default is not None or value.startswith("[")):
        value = yaml.safe_load(value)  # `-p q "[1, 2]"` and `-p overwrite false` arrive as text

    if isinstance(default, list | tuple) or (default is None and isinstance(value, list)):
        items = value if isinstance(value, list) else [value]
        kinds = {float if type(item) is int else type(item) for item in default or ()}
        return [_like(name, item, default[0] if default and len(kinds) == 1 else None) for item in items]
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise ValueError(f"Parameter {name!r} must be true or false, not {value!r}")
    elif isinstance(default, int | float):
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise ValueError(f"Parameter {name!r} must be a number, not {value!r}")
        if isinstance(default, int) and float(value).is_integer():
            return int(value)
    return value
