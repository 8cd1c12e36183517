"""How kernels are compiled and cached, and the notice that explains the first wait.

The classes here override private methods of numba. That halves the wait, and is why its version is capped.
"""

import gc
import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core import codegen, compiler, event
from numba.extending import register_jitable
from numpy.typing import NDArray

Decorator = Callable[[Callable[..., Any]], Any]

_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def kernel(*, exact: bool = False, allocates: bool = True) -> Decorator:
    """Compile a function of arrays so that it releases the GIL, and cache it on disk.

    Unless `exact`, sums may be reordered, which lets them use vector instructions. A kernel that never
    `allocates` an array, nor do its parts, need not count references, and so compiles much sooner.
    """
    options: dict[str, Any] = _options(_Whole if allocates else _Lean, inline=False) | {
        "nogil": True,
        "fastmath": False if exact else _FAST_MATH,
        "_nrt": allocates,
    }

    def decorate(function: Callable[..., Any]) -> Any:
        source = Path(function.__code__.co_filename)
        config: Any = numba.config
        usual = config.CACHE_DIR
        # numba overlooks a change to a callee in another file, so the solver's kernels, which call
        # across files, are cached in a folder named after all of those files and this one.
        if source.parent.name == "solver":
            folder = Path(usual or source.parent / "__pycache__") / _digest(source.parent)
            config.CACHE_DIR = str(folder)
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:  # no folder can be written to
            return numba.njit(**options)(function)
        finally:
            config.CACHE_DIR = usual

    return decorate


def part(*, inline: bool = False) -> Decorator:
    """Let kernels call a function, which is compiled with them. Called from Python, it is plain Python."""
    decorator: Decorator = register_jitable(fastmath=_FAST_MATH, **_options(_Part, inline))
    return decorator


class _Part(codegen.JITCodeLibrary):
    """Code that waits, unoptimised, for its kernel. numba would optimise it anew for every caller."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to set up

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        if numba.version_info.short < (0, 68):  # an older llvmlite may put the attribute in the wrong place
            return
        for function in module.functions:
            if not function.is_declaration and b"alwaysinline" not in b" ".join(function.attributes):
                function.add_function_attribute("noinline")  # one huge function is slow to optimise

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(codegen.JITCodeLibrary):
    """A kernel with private copies of all that it calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr":
                function.linkage = "internal"
        self._optimise()

    def _optimise(self) -> None:
        super()._optimize_final_module()


class _Lean(_Whole):
    """One round of optimisation, with no references to prune. Unrolling would only make it slower."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimise(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        tuning.loop_vectorization = True
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.slp_vectorization = False
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


def _options(library: type[codegen.JITCodeLibrary], inline: bool) -> dict[str, Any]:
    class Pipeline(compiler.Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    # A callee must be private or inlined. Else a caller binds to one copy when just compiled, and to another,
    # which sums in another order, when loaded from the cache: the first run's last bits would differ.
    return {
        "pipeline_class": Pipeline,
        "forceinline": inline,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
    }


@register_jitable(_nrt=True, **_options(_Part, inline=False))
def product(a: NDArray[Any], b: NDArray[Any], out: NDArray[Any]) -> None:
    """The matrix product, which numba would refuse to a kernel that does not allocate."""
    np.dot(a, b, out)


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(file.read_bytes() for file in [*sorted(folder.glob("*.py")), Path(__file__)])
    return hashlib.sha256(sources).hexdigest()[:16]


def _is_ours(compilation: event.Event) -> bool:
    return bool(compilation.data["dispatcher"].py_func.__module__.startswith("mlgcp."))


class _CompilationNotice(event.Listener):
    shown = False

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and not self.shown and os.environ.get("MLGCP_PROGRESS") != "0":
            self.shown = True
            notice = "mlgcp: compiling for this machine, which takes under a minute and is done only once"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


class _CollectorPause(event.Listener):
    """Compiling makes millions of objects, and searching them for garbage would take a sixth of its time."""

    paused_by: object = None

    def on_start(self, compilation: event.Event) -> None:
        if _is_ours(compilation) and gc.isenabled():
            self.paused_by = compilation.data["dispatcher"]
            gc.disable()

    def on_end(self, compilation: event.Event) -> None:
        if compilation.data["dispatcher"] is self.paused_by:
            self.paused_by = None
            gc.enable()


event.register("numba:compile", _CompilationNotice())
event.register("numba:compile", _CollectorPause())
