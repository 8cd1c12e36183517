"""How kernels are compiled and cached, and the notice that explains the first wait."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def kernel(*, exact: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function of arrays so that it releases the GIL, and cache it on disk.

    Unless `exact`, sums may be reordered, which lets them use vector instructions.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": False if exact else {"reassoc", "contract", "nsz", "arcp"},
        # Else a caller binds to one copy of its callee when just compiled, and to another, which sums in
        # another order, when loaded from the cache: the first run's last bits would differ from later ones'.
        "forceinline": True,
    }

    def decorate(function: Callable[..., Any]) -> Any:
        source = Path(function.__code__.co_filename)
        config: Any = numba.config
        usual = config.CACHE_DIR
        # numba overlooks a change to a callee in another file, so the solver's kernels, which call
        # across files, are cached in a folder named after all of those files.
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


@cache
def _digest(folder: Path) -> str:
    sources = b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))
    return hashlib.sha256(sources).hexdigest()[:16]


class _CompilationNotice(event.Listener):
    shown = False

    def on_start(self, compilation: event.Event) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith("mlgcp.")
        if ours and not self.shown and os.environ.get("MLGCP_PROGRESS") != "0":
            self.shown = True
            notice = "mlgcp: compiling for this machine, which takes under a minute and is done only once"
            print(notice, file=sys.stderr, flush=True)

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
