"""A data frame as HTML, with its words aligned left and its numbers right."""

import re
from collections.abc import Mapping

import pandas as pd


def as_html(frame: pd.DataFrame, digits: int, index: bool, colours: Mapping[str, str]) -> str:
    """The styles are inline, so that Jupyter shows them too."""

    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"

    worded = [_is_worded(column) for _, column in frame.items()]

    def styled(row: re.Match[str]) -> str:
        cells = re.findall(r"<(t[dh])([^>]*)>(.*?)</t[dh]>", row[0], re.DOTALL)
        # The cells before the frame's own columns are its index.
        spans = [int(wide[1]) if (wide := re.search(r'colspan="(\d+)"', cell[1])) else 1 for cell in cells]
        place, written = len(worded) - sum(spans), []
        for (tag, attributes, text), span in zip(cells, spans, strict=True):
            side = "center" if span > 1 else "left" if place < 0 or worded[place] else "right"
            style = f"text-align: {side}" + "; white-space: nowrap" * (tag == "td" and side == "right")
            if tag == "td" and text in colours:
                style += f"; background: {colours[text]}; color: black"
            written.append(f'<{tag}{attributes} style="{style}">{text}</{tag}>')
            place += span
        return f"<tr>{''.join(written)}</tr>"

    text = frame.to_html(border=0, index=index, na_rep="", float_format=number)
    text = re.sub(r"<tr.*?</tr>", styled, text, flags=re.DOTALL)
    return f'<div class="table-scroll" tabindex="0">{text}</div>'


def _is_worded(column: pd.Series) -> bool:
    """Whether an entry begins with a word, or most hold several."""
    texts = [value for value in column if isinstance(value, str) and value]
    wordy = sum(len(re.findall(r"[A-Za-z]{3}\b", text)) > 1 for text in texts)
    return any(text[0].isalpha() for text in texts) or wordy > len(texts) / 2
