"""A data frame as HTML, with its words aligned left and its numbers right."""

import re
import zlib
from collections.abc import Mapping

import pandas as pd


def as_html(frame: pd.DataFrame, digits: int, index: bool, colours: Mapping[str, str]) -> str:
    def number(value: float) -> str:
        return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value:.{digits}g}"

    style = frame.style.format(
        lambda value: number(value) if isinstance(value, float) else str(value), na_rep="", escape="html"
    )
    for axis in (0, 1):
        style.format_index(_label, escape="html", axis=axis)
    rules = {"th": "text-align: left", "th[colspan]": "text-align: center !important"}
    for position, (_, column) in enumerate(frame.items()):
        if _is_worded(column):
            rules[f"td.col{position}"] = "text-align: left"
        else:
            rules[f"th.col{position}"] = "text-align: right"
            rules[f"td.col{position}"] = "text-align: right; white-space: nowrap"
    style.set_table_styles([{"selector": selector, "props": rule} for selector, rule in rules.items()])
    if colours:
        style.map(lambda value: f"background: {colours[value]}; color: black" if value in colours else "")
    if not index:
        style.hide()
    # A fixed id, so that the same table gives the same page.
    text = style.to_html(table_uuid=f"{zlib.crc32(frame.to_csv().encode()):x}")
    return f'<div class="table-scroll" tabindex="0">{text}</div>'


def _label(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _is_worded(column: pd.Series) -> bool:
    """Whether an entry begins with a word, or most hold several."""
    texts = [value for value in column if isinstance(value, str) and value]
    wordy = sum(len(re.findall(r"[A-Za-z]{3}\b", text)) > 1 for text in texts)
    return any(text[0].isalpha() for text in texts) or wordy > len(texts) / 2
