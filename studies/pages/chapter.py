"""What a notebook uses to check its parameters, keep its results and put them on its page."""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from IPython.display import display
from PIL import Image, PngImagePlugin

import mlgcp

from .. import ROOT
from ..recipe import recipe
from ..replicates import Where
from .parameters import check_injected
from .store import STAMP, Store, load, plain, settings_of, write_result
from .tables import as_html

_DPI = 150
_SOURCES = {
    "stored": "Loaded `{}`, which is stored with the book and was made with these settings.",
    "reused": "Loaded `{}` from the output folder, where an earlier run with these settings left it.",
    "computed": "Computed `{}` in this run.",
    "kept": "Loaded the stored `{}`: the raw data are absent, so it cannot be made anew.",
}


class Chapter:
    """Made from ``globals()`` in the cell after the parameters, whose values it checks and converts.

    It reads ``output`` (a relative one starts at the repository's root), ``recompute`` and ``overwrite``.
    """

    def __init__(self, namespace: dict[str, Any]) -> None:
        check_injected(namespace)
        self.store = Store(
            ROOT / Path(namespace.get("output") or "output").expanduser(),
            namespace.get("recompute", False),
            namespace.get("overwrite", False),
        )
        self._namespace = namespace
        self._as_in_the_book: dict[str, bool] = {}
        plt.style.use(mlgcp.plots.STYLE)

    def result(
        self,
        name: str,
        compute: Callable[[], Any],
        settings: Mapping[str, Any] | None = None,
        *,
        computable: bool = True,
    ) -> Any:
        """The result made with these settings: a stored one if there is one, else ``compute()``.

        By default the settings are the `recipe` of ``compute``, which any edit to the notebook's experiment
        changes. ``computable=False`` says that ``compute`` needs raw data that are not there.
        """

        def write(path: Path, stamp: str) -> None:
            write_result(compute(), path, stamp)

        return load(
            self._obtain(f"{name}.nc", write, recipe(compute) if settings is None else settings, computable)
        )

    def interpret(self, markdown: str) -> None:
        """`say` what the book's run shows. In a run with other settings, the passage is marked as such."""
        if not all(self._as_in_the_book.values()):
            caution = "**Written for the book's run.** Yours differs, so the words may not fit your figures."
            markdown = "\n".join(f"> {line}" for line in [caution, "", *markdown.strip().splitlines()])
        say(markdown)

    def where(self, name: str) -> Where:
        """The arguments that say where the tasks of result ``name`` are run and kept."""
        workers, scheduler = (self._namespace.get(key) for key in ("workers", "scheduler"))
        return {"workers": workers, "scheduler": scheduler, "checkpoint": self.checkpoint(name)}

    def checkpoint(self, name: str) -> Path:
        """A folder for the finished tasks of result ``name``; it is removed once that is complete."""
        return self.store.checkpoint(name)

    def picture(
        self,
        name: str,
        draw: Callable[[], Any],
        settings: Mapping[str, Any] | None = None,
        *,
        computable: bool,
        caption: str,
        alt: str,
    ) -> None:
        """Show a figure that needs raw data. It is stored like a result, so that it shows without them."""

        def write(path: Path, stamp: str) -> None:
            text = PngImagePlugin.PngInfo()
            text.add_text(STAMP, stamp)
            image = Image.open(io.BytesIO(_png(draw()))).convert("RGB")
            image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, "png", pnginfo=text, optimize=True)

        settings = recipe(draw) if settings is None else settings
        _show_png(self._obtain(f"{name}.png", write, settings, computable).read_bytes(), caption, alt)

    def _obtain(
        self, filename: str, write: Callable[[Path, str], None], settings: Mapping[str, Any], computable: bool
    ) -> Path:
        self._as_in_the_book[filename] = settings_of(self.store.committed / filename) == plain(settings)
        path, source = self.store.obtain(filename, write, settings, computable)
        note = {"mlgcp": {"result": filename, "source": source}}
        display({"text/markdown": f"*{_SOURCES[source].format(filename)}*"}, raw=True, metadata=note)
        return path


def say(markdown: str) -> None:
    """Prose that is computed from results."""
    display({"text/markdown": markdown.strip("\n")}, raw=True)


def size(text: str) -> None:
    """State the size at which the page was run."""
    say(f"> **Size of this run:** {text}")


def figure(drawn: Any, *, caption: str, alt: str) -> None:
    """Show a matplotlib figure (or that of an Axes) with a caption and a text for those who cannot see it."""
    _show_png(_png(drawn), caption, alt)


def table(
    frame: pd.DataFrame,
    *,
    caption: str,
    digits: int = 3,
    index: bool = True,
    colours: Mapping[str, str] | None = None,
) -> None:
    """Show a whole table under its caption, with floats to ``digits`` significant digits.

    ``colours`` gives a background to the cells that hold certain words.
    """
    display({"text/markdown": f"**Table.** {caption}"}, raw=True, metadata={"mlgcp": {"table": caption}})
    display({"text/html": as_html(frame, digits, index, colours or {})}, raw=True)


@contextmanager
def noting(category: type[Warning]) -> Iterator[None]:
    """Quote the expected warnings of one category as part of the page. Others stay warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", category)
        yield
    for text in dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, category)):
        say("> **The package warns:** " + re.sub(r"([\\`*_$\[\]])", r"\\\1", html.escape(text, quote=False)))
    for other in caught:
        if not issubclass(other.category, category):
            warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)


def _png(drawn: Any) -> bytes:
    buffer = io.BytesIO()
    drawn.figure.savefig(buffer, format="png", dpi=_DPI, bbox_inches="tight")
    plt.close(drawn.figure)
    return buffer.getvalue()


def _show_png(png: bytes, caption: str, alt: str) -> None:
    """Jupyter shows the two outputs as they are; `studies.pages.run` joins them into one numbered figure."""
    width = round(Image.open(io.BytesIO(png)).width * 100 / _DPI)
    metadata = {"image/png": {"width": width}, "mlgcp": {"caption": caption, "alt": alt}}
    display({"image/png": base64.b64encode(png).decode()}, raw=True, metadata=metadata)
    display({"text/markdown": f"**Figure.** {caption}"}, raw=True, metadata={"mlgcp": {"jupyter_only": True}})
