"""The key under which a result is stored: the code that computes it, and every value that this code reads.

Starting from one function, the key follows each global or enclosed name that the source mentions. Functions
and classes of the notebook and of ``studies`` count by their syntax, so comments and layout do not matter.
Those of libraries, mlgcp among them, count by name. Everything else counts by value.
"""

import ast
import dataclasses
import hashlib
import inspect
import json
import linecache
import symtable
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import mlgcp

from . import ROOT

# These say where the work is done and kept, which changes no result.
_IGNORED = {"chapter", "workers", "scheduler", "__file__"}
_origins: dict[str, str] = {}


def recipe(function: object) -> dict[str, Any]:
    """The notebook's variables that `function` reads, by name, and as ``code`` a digest of all the rest."""
    variables: dict[str, Any] = {}
    followed: dict[Any, list[Any]] = {}  # each function, class and module once, so that recursion ends

    def describe(item: Any) -> Any:
        item = inspect.unwrap(item) if "__wrapped__" in dir(item) else item
        if not isinstance(item, FunctionType | type | ModuleType):
            return _value(item, describe)
        module = item.__name__ if isinstance(item, ModuleType) else item.__module__
        if not _is_ours(module):
            return f"{module.partition('.')[0].lstrip('_')}:{item.__name__}"
        if item not in followed:
            followed[item] = []
            for name, part in _parts(item):
                followed[item].append([name, described := describe(part)])
                if module == "__main__" and name.isidentifier() and not _is_code(part):
                    variables[name] = described
        return list(followed).index(item)

    digest = _digest([describe(function), *followed.values()])
    return variables | {"code": digest}


def code_digest(sources: list[str]) -> str:
    """A digest of the syntax of some source texts, whatever their comments and layout."""
    return _digest([list(_syntax(ast.parse(source))) for source in sources])


def remember(result: Any, stamp: str | None) -> Any:
    """Let a loaded result count by how it was made, for as long as it is left unchanged.

    Its digits may differ when another processor recomputes it, and what was made from it must still serve.
    """
    if stamp is not None and isinstance(result, xr.Dataset | mlgcp.Fit):
        _origins[_content(result)] = _digest(stamp)
    return result


def _is_code(item: Any) -> bool:
    return callable(item) or isinstance(item, ModuleType)


def _is_ours(module: str) -> bool:
    """The notebook, the studies and a reader's own modules; but not the machinery that keeps results."""
    package, file = module.partition(".")[0], getattr(sys.modules.get(module), "__file__", None) or ""
    if package in ("__main__", "studies"):
        return module != __name__ and not module.startswith("studies.pages")
    installed = {"site-packages", "dist-packages"} & set(PurePath(file).parts)
    return bool(file) and not installed and package not in {"mlgcp", *sys.stdlib_module_names}


def _parts(item: FunctionType | type | ModuleType) -> Iterator[tuple[str, Any]]:
    """What a function, class or module consists of. Only a global variable gets a bare name."""
    if not isinstance(item, FunctionType):
        fields = dataclasses.fields(item) if dataclasses.is_dataclass(item) else ()
        yield ".made of", (getattr(item, "__bases__", ()), [(f.name, f.default_factory) for f in fields])
        for name, member in vars(item).items():
            if not name.startswith("__") or _is_written_out(name, member):
                yield f".{name}", member
        return
    tree, cells = _definition(item), zip(item.__code__.co_freevars, item.__closure__ or (), strict=True)
    enclosed = {name: cell.cell_contents for name, cell in sorted(cells) if name not in _IGNORED}
    yield ".code", (list(_syntax(tree)), item.__defaults__, item.__kwdefaults__, enclosed)
    # symtable takes enclosed names for globals too, since it sees the function alone.
    read = _global_names(symtable.symtable(ast.unparse(tree), "", "exec")) - {*enclosed, *_IGNORED}
    for decorator in getattr(tree, "decorator_list", ()):
        read |= {node.id for node in ast.walk(decorator) if isinstance(node, ast.Name)}
    scope = {name: value for name, value in item.__globals__.items() if name in read}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            exec(ast.unparse(node), {"__package__": item.__globals__.get("__package__")}, scope)
    yield from sorted(dict(_mentions(tree, scope)).items())


def _is_written_out(name: str, member: Any) -> bool:
    """Whether a special method is the class's own. Those that Python generates depend on its version."""
    code = None if name == "__annotate__" else getattr(inspect.unwrap(member), "__code__", None)
    return bool(
        code and code.co_name == name and code.co_filename != "<string>" and _is_ours(member.__module__)
    )


def _definition(function: FunctionType) -> ast.AST:
    """The function's syntax tree, without annotations and docstrings."""
    code = function.__code__
    found = [
        node
        for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename))))
        if isinstance(node, ast.FunctionDef | ast.Lambda)
        and code.co_firstlineno == [*getattr(node, "decorator_list", ()), node][0].lineno
    ]
    if not found or not set(found) <= set(ast.walk(found[0])):
        raise ValueError(
            f"The source of {code.co_name} cannot be found. Define it in a notebook or a file, and begin no "
            "other function on its line."
        )
    return _Unannotated().visit(found[0])


class _Unannotated(ast.NodeTransformer):
    """Annotations change no result, and whether their names count as read depends on Python's version."""

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns, node.body = None, node.body[bool(ast.get_docstring(node)) :] or node.body
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        plain = ast.Assign([node.target], node.value) if node.value else ast.Pass()
        return self.generic_visit(ast.copy_location(plain, node))


def _global_names(table: symtable.SymbolTable) -> set[str]:
    """Those that the scopes within `table` read."""
    inner = table.get_children()
    names = {symbol.get_name() for scope in inner for symbol in scope.get_symbols() if symbol.is_global()}
    return names.union(*map(_global_names, inner))


def _mentions(node: ast.AST, scope: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """The names of `scope` in a tree. Of our own modules, only the members that it names count."""
    if isinstance(node, ast.Name) and node.id in scope:
        yield node.id, scope[node.id]
    for child in ast.iter_child_nodes(node):
        for name, value in _mentions(child, scope):
            is_member = isinstance(node, ast.Attribute) and name == ast.unparse(child)
            if is_member and isinstance(value, ModuleType) and _is_ours(value.__name__):
                name, value = ast.unparse(node), getattr(value, node.attr, None)  # type: ignore[attr-defined]
            yield name, value


def _syntax(node: Any) -> Iterator[str]:
    """Like `ast.dump`, less the empty fields that differ between versions of Python."""
    if isinstance(node, list):
        for part in node:
            yield from _syntax(part)
    elif isinstance(node, ast.AST):
        yield type(node).__name__
        for name, field in ast.iter_fields(node):
            if field is not None and field != []:
                yield from (name, *_syntax(field))
        yield ")"
    else:
        yield repr(node)


def _value(item: Any, describe: Callable[[Any], Any]) -> Any:
    """An object in the plain types of JSON, the same on any processor and with any version of a library."""
    if isinstance(item, np.ndarray | np.generic):
        return describe(item.tolist())
    if item is None or isinstance(item, int | str):
        return item
    if isinstance(item, float):
        return float(f"{item:.12g}") if np.isfinite(item) else str(item)  # the last digits of a grid differ
    if type(item) in (list, tuple, range, set, frozenset):
        return [
            describe(part) for part in (sorted(item, key=repr) if isinstance(item, set | frozenset) else item)
        ]
    if isinstance(item, Mapping):
        return [[describe(key), describe(part)] for key, part in item.items()]
    if isinstance(item, xr.Dataset | xr.DataArray | mlgcp.Fit):
        return _origins.get(content := _content(item), content)
    if isinstance(item, pd.Series | pd.DataFrame):
        return describe([[list(axis) for axis in item.axes], item.to_numpy()])
    if isinstance(item, mlgcp.Choice):
        return describe([item.q, item.lam, item.xi])
    if isinstance(item, PurePath):
        return (item.relative_to(ROOT) if item.is_relative_to(ROOT) else item).as_posix()
    if isinstance(item, property | cached_property):
        return describe([item.fget, item.fset] if isinstance(item, property) else item.func)
    if isinstance(item, bytes):
        return hashlib.sha256(item).hexdigest()
    # What pickle would store: a partial's function and arguments, or an instance's class and attributes.
    reduced = item.__reduce_ex__(4)
    return describe([list(part) if isinstance(part, Iterator) else part for part in reduced])


def _content(item: xr.Dataset | xr.DataArray | mlgcp.Fit) -> str:
    if isinstance(item, mlgcp.Fit):
        return recipe((item.model, item.lam, item.xi))["code"]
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
