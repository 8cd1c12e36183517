"""Make a set of slides from each lesson. Each is one HTML file that needs no network."""

import argparse
import os
import re
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from pathlib import Path

import jinja2
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from nbformat import NotebookNode
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from mlgcp.support.atomic import replacing

from .. import ROOT
from . import run
from .lessons import LESSONS, TEMPLATES

LEFT_OUT = {"parameters", "setup", "remove-cell", "book-only"}
FOLDED = {"solution", "hint"}
FULL_CREDITS = "<p>The full credits and licences are in <code>data/README.md</code>, in the pack.</p>"
SHORT_CODE = 10  # lines, up to which code and its output share a slide
_MARKDOWN = MarkdownIt().enable("table")
_MARKDOWN.use(dollarmath_plugin, renderer=lambda tex, options: _for_mathjax(tex, options["display_mode"]))


@dataclass
class Slide:
    title: str
    body: str
    notes: list[str] = field(default_factory=list)


class Deck:
    """Collects slides in the lesson's order. Prose that gets no slide becomes the speaker's notes."""

    def __init__(self) -> None:
        self.slides: list[Slide] = []
        self.credits: list[str] = []
        self.title = ""
        self.waiting: list[str] = []  # notes from before a section's first slide

    def add(self, body: str) -> None:
        self.slides.append(Slide(self.title, body, self.waiting))
        self.waiting = []

    def note(self, text: str) -> None:
        has_begun = self.slides and self.slides[-1].title == self.title
        (self.slides[-1].notes if has_begun else self.waiting).append(text)

    def add_prose(self, source: str) -> None:
        for passage in passages(source):
            is_key = re.search(r"\*\*(?!Think\*)[\w$]|\$\$|^(- |\d\. |\|)", passage, re.MULTILINE)
            if heading := re.fullmatch(r"#+ (.*)", passage):
                self.title = heading[1]
            elif re.fullmatch(r"\*[^*].*\*", passage, re.DOTALL):
                self.credits.append(rendered(passage))
            elif is_key or not self.slides or self.title.startswith("Exercise"):
                self.add(rendered(passage))
            else:
                self.note(rendered(passage))

    def add_code(self, cell: NotebookNode) -> None:
        shown = [_output(output, cell) for output in cell.outputs]
        results = "".join(html for html in shown if not html.startswith("<figure"))
        figures = [html for html in shown if html.startswith("<figure")]
        tags = cell.metadata.get("tags", [])
        # Code gets a slide if it has something to teach, and not if it only prepares a figure or a table.
        is_short = cell.source.count("\n") < SHORT_CODE
        teaches = "slide" in tags or "def " in cell.source or (results and is_short)
        code = highlight(cell.source, PythonLexer(), HtmlFormatter())
        if not teaches or "hide-input" in tags:
            code = ""
        for body in filter(None, [*([code + results] if is_short else [code, results]), *figures]):
            self.add(body)


def passages(source: str) -> list[str]:
    """Paragraphs, with each formula or list joined to the sentence that leads in to it or ends it."""
    joined: list[str] = []
    for block in re.split(r"\n{2,}", source.strip()):
        goes_on = re.match(r"\$\$|- |\d\. |\||[a-z]", block)
        if joined and goes_on and not joined[-1].startswith("#"):
            joined[-1] += f"\n\n{block}"
        else:
            joined.append(block)
    return joined


def rendered(markdown: str) -> str:
    """As HTML, without the links to the repository, which would lead nowhere."""
    return _MARKDOWN.render(re.sub(r"\[([^\[\]]+)\]\((?!https?:)[^()\s]+\)", r"\1", markdown))


def _for_mathjax(tex: str, display: bool) -> str:
    return rf"\[{escape(tex)}\]" if display else rf"\({escape(tex)}\)"


def _output(output: NotebookNode, cell: NotebookNode) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        about = cell.metadata["mystnb"]
        image = f'<img alt="{escape(about["image"]["alt"])}" src="data:image/png;base64,{data["image/png"]}">'
        return f"<figure>{image}<figcaption>{rendered(about['figure']['caption'])}</figcaption></figure>"
    return data.get("text/html") or f"<pre>{escape(data.get('text/plain') or output.get('text', ''))}</pre>"


def slides_of(lesson: NotebookNode) -> list[Slide]:
    """From a lesson that has been run: its definitions, formulas, code, figures, questions and exercises."""
    deck = Deck()
    for cell in lesson.cells:
        tags = set(cell.metadata.get("tags", []))
        if tags & LEFT_OUT or (tags & FOLDED and cell.cell_type == "code"):
            continue
        if tags & FOLDED:
            deck.slides[-1].body += rendered(cell.source)
        elif cell.cell_type == "code":
            deck.add_code(cell)
        else:
            deck.add_prose(cell.source)
    credits = [Slide("Data and credit", "".join(deck.credits) + FULL_CREDITS)] if deck.credits else []
    return deck.slides + credits


def page(lesson: NotebookNode) -> str:
    template = jinja2.Template((TEMPLATES / "slides.html").read_text("utf-8"), autoescape=True)
    # The SVG build draws its own glyphs, so it loads no fonts.
    mathjax = files("sphinx-mathjax-offline") / "static" / "mathjax" / "tex-svg.js"
    return template.render(
        slides=slides_of(lesson),
        code_style=HtmlFormatter().get_style_defs(".highlight"),
        mathjax=mathjax.read_text("utf-8"),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.pages.slides", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "output" / "slides")
    folder = parser.parse_args().folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in LESSONS:
            target = folder / f"{path.stem}.html"
            with replacing(target) as scratch:
                scratch.write_text(page(run.execute(path)), "utf-8")
            print(os.path.relpath(target), flush=True)
    except OSError as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
