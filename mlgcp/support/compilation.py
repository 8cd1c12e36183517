"""The options with which numba compiles the kernels, and a notice that explains the first wait."""

import os
import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(*, exact: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """`njit` with a disk cache and without the GIL. With `exact`, arithmetic is done in the order written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": not exact and _FAST_MATH}

    def decorate(function: Callable[..., Any]) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder for the cache can be written to
            return numba.njit(**options)(function)

    return decorate


def subroutine(function: Callable[..., Any]) -> Any:
    """A function that the kernels in its own file call. Called from Python, it is plain Python.

    It is inlined. Otherwise a kernel would call one copy of it when just compiled, and a copy with its sums
    reordered once more when loaded from the cache, so a first run would differ in its last digits.
    """
    return register_jitable(error_model="numpy", fastmath=_FAST_MATH, forceinline=True)(function)


def large_subroutine(function: Callable[..., Any]) -> Any:
    """One that would be slow to compile inline. Its own arithmetic is done in the order written instead."""
    return register_jitable(error_model="numpy", fastmath=False)(function)


class _CompilationNotice(event.Listener):
    shown = False

    def on_start(self, compilation: event.Event) -> None:
        is_ours = compilation.data["dispatcher"].py_func.__module__.startswith("mlgcp.")
        if is_ours and not self.shown and os.environ.get("MLGCP_PROGRESS") != "0":
            self.shown = True
            notice = "mlgcp: compiling for this machine, which takes under a minute and is done only once"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
