"""What decides a notebook function's result: its code, and the value of each variable that it reads."""

import ast
import dataclasses
import dis
import hashlib
import inspect
import json
import linecache
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import joblib
import numpy as np
import xarray as xr

import mlgcp

# These say where the work is done and kept, which changes no result.
_IGNORED = {"chapter", "workers", "scheduler"}
_origins: dict[str, str] = {}


def recipe(function: Callable[..., Any]) -> dict[str, Any]:
    """The variables that a function reads, by value, and as ``code`` a digest of it and of those it calls.

    Comments and layout do not count. What is imported counts by its name alone.
    """
    found: dict[str, Any] = {}
    sources: dict[Any, Any] = {}
    home = getattr(getattr(function, "func", function), "__globals__", None)

    def value(item: Any) -> Any:
        if isinstance(item, partial):
            return value([item.func, item.args, item.keywords])
        if isinstance(item, Mapping):
            return [[str(key), value(entry)] for key, entry in item.items()]
        if isinstance(item, list | tuple):
            return [value(entry) for entry in item]
        if not callable(item):
            return _plain(item)
        item = inspect.unwrap(item)
        if isinstance(item, FunctionType) and item.__globals__ is home and item not in sources:
            sources[item] = [_source(item.__code__)]
            sources[item].append(value([item.__defaults__, item.__kwdefaults__]))
            cells = zip(item.__code__.co_freevars, item.__closure__ or (), strict=True)
            variables = {name: home[name] for name in _globals(item.__code__) if name in home}
            for name, entry in (variables | {name: cell.cell_contents for name, cell in cells}).items():
                if name not in _IGNORED and not isinstance(entry, ModuleType):
                    if callable(entry) or name in {*found, "code"} | {*item.__code__.co_freevars}:
                        sources[item].append(value(entry))
                    else:
                        found[name] = value(entry)
        return getattr(item, "__name__", type(item).__name__)

    called = value(function)
    return {"code": _digest([called, *sources.values()]), **found}


def remember(result: Any, stamp: str | None) -> Any:
    """Let a loaded result count by how it was made, for as long as it is left unchanged.

    Its digits may differ when another processor recomputes it, and what was made from it must still serve.
    """
    if stamp is not None and isinstance(result, xr.Dataset | mlgcp.Fit):
        _origins[_content(result)] = _digest(stamp)
    return result


def _plain(item: Any) -> Any:
    if isinstance(item, xr.Dataset | xr.DataArray | mlgcp.Fit):
        return _origins.get(content := _content(item), content)
    if isinstance(item, mlgcp.Model):
        names = ("alpha", "sigma2", "phi", "psi", "types", "family")
        return {name: _plain(np.asarray(getattr(item, name))) for name in names}
    if isinstance(item, mlgcp.Choice):
        return _plain(list(dataclasses.astuple(item)[:3]))
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, list | range):
        return [_plain(entry) for entry in item]
    if isinstance(item, float):
        return float(f"{item:.12g}")  # the last digits of a computed grid differ between processors
    return item if item is None or isinstance(item, int | str) else joblib.hash(item)


def _content(item: xr.Dataset | xr.DataArray | mlgcp.Fit) -> str:
    if isinstance(item, mlgcp.Fit):
        return _digest([_plain(item.model), item.lam, item.xi])
    variables = (item if isinstance(item, xr.Dataset) else item.to_dataset(name="values")).variables
    parts = {
        str(name): hashlib.sha256(v.values.astype("<f4").tobytes()).hexdigest()
        if v.dtype.kind in "biuf"
        else v.values.astype(str).tolist()
        for name, v in variables.items()
    }
    return _digest(sorted(parts.items()))


def _digest(item: Any) -> str:
    return hashlib.sha256(json.dumps(item).encode()).hexdigest()[:16]


def _globals(code: CodeType) -> list[str]:
    """Sorted, since their order in the bytecode depends on the version of Python."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    return sorted(names.union(*(_globals(inner) for inner in code.co_consts if isinstance(inner, CodeType))))


def _source(code: CodeType) -> list[str]:
    nodes = ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
    found = [
        node
        for node in nodes
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and code.co_firstlineno in [part.lineno for part in (node, *getattr(node, "decorator_list", ()))]
    ]
    if not found:
        raise ValueError(f"The source of {code.co_name} cannot be read: define it in a notebook or a file")
    return list(_syntax(found))


def _syntax(node: Any) -> Iterator[str]:
    """Like `ast.dump`, less docstrings and the empty fields that newer versions of Python add."""
    if isinstance(node, list):
        for part in node:
            if not (isinstance(part, ast.Expr) and isinstance(part.value, ast.Constant)):
                yield from _syntax(part)
    elif isinstance(node, ast.AST):
        yield type(node).__name__
        for name, field in ast.iter_fields(node):
            if field is not None and field != []:
                yield name
                yield from _syntax(field)
        yield ")"
    else:
        yield repr(node)
