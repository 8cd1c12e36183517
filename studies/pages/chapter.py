"""What a notebook uses to check its parameters, keep its results and put them on its page."""

import base64
import html
import io
import math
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
from .parameters import check_injected
from .store import STAMP, Store, write_result

_GLUE = "application/papermill.record/"
_DPI = 150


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
        plt.style.use(mlgcp.plots.STYLE)

    def result(
        self, name: str, compute: Callable[[], Any], settings: Mapping[str, Any], *, computable: bool = True
    ) -> Any:
        """The result made with these settings: a stored one if there is one, else ``compute()``.

        ``computable=False`` says that ``compute`` needs raw data that are not there.
        """
        path = self._obtain(
            f"{name}.nc", lambda path, stamp: write_result(compute(), path, stamp), settings, computable
        )
        return mlgcp.load(path)

    def checkpoint(self, name: str) -> Path:
        """A folder for the finished tasks of result ``name``; it is removed once that is complete."""
        return self.store.checkpoint(name)

    def picture(
        self,
        name: str,
        draw: Callable[[], Any],
        settings: Mapping[str, Any],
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

        _show_png(self._obtain(f"{name}.png", write, settings, computable).read_bytes(), caption, alt)

    def _obtain(
        self, filename: str, write: Callable[[Path, str], None], settings: Mapping[str, Any], computable: bool
    ) -> Path:
        path, source = self.store.obtain(filename, write, settings, computable)
        display({f"{_GLUE}text/plain": source}, raw=True, metadata={"mlgcp": {"result": filename}})
        if source == "kept":
            say(f"*The raw data are absent, so the stored `{filename}` is used instead of a new one.*")
        return path


def say(markdown: str) -> None:
    """Prose that is computed from results."""
    display({"text/markdown": markdown}, raw=True)


def size(text: str) -> None:
    """State the size at which the page was run."""
    say(f"> **Size of this run:** {text}")


def glue(**values: object) -> None:
    """Name values for the page's prose, which quotes one as {glue:text}`name` or {glue:text}`name:.2f`."""
    for name, value in values.items():
        value = value.item() if hasattr(value, "item") else value
        text = repr(value if isinstance(value, int | float) and math.isfinite(value) else str(value))
        scrap = {"scrapbook": {"name": name, "mime_prefix": _GLUE}}
        display({f"{_GLUE}text/plain": text}, raw=True, metadata=scrap)


def figure(drawn: Any, *, caption: str, alt: str) -> None:
    """Show a matplotlib figure (or that of an Axes) with a caption and a text for those who cannot see it."""
    _show_png(_png(drawn), caption, alt)


def table(frame: pd.DataFrame, *, caption: str, digits: int = 3, index: bool = True) -> None:
    """Show a whole table under its caption, with floats to ``digits`` significant digits."""

    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"

    say(f"**Table.** {caption}")
    text = frame.to_html(border=0, index=index, na_rep="", float_format=number)
    display({"text/html": f'<div class="table-scroll" tabindex="0">{text}</div>'}, raw=True)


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
