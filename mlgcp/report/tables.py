"""The results as tables, written so that a spreadsheet takes labels for text."""

import csv
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from .folder import MARK

if TYPE_CHECKING:
    from ..analysis.pipeline import Analysis

# Where a formula could start. In many countries a spreadsheet also splits a line at semicolons.
_FORMULA = re.compile(r"(^|;)(?=\s*[=+\-@＝＋－＠]|^[\t\r'])")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,10}")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
# What a spreadsheet turns into a number, date or truth value, even in quotes: 007, 1E5, 1-2, SEPT2.
_CONVERTED = re.compile(
    rf"[\d\s.,:/%$€£()e+-]*\d[\s.%)]*|{_MONTH}[ -]?\d+|\d+[ -]?({_MONTH}|[ap]m)|true|false", re.IGNORECASE
)


def result_tables(analysis: "Analysis", intervals: xr.Dataset | None) -> dict[str, pd.DataFrame]:
    model = analysis.fit.model
    types = model.to_frame()
    types.insert(0, "count", analysis.pattern.counts)
    if intervals is not None:
        for limit in ("lower", "upper"):
            types[f"pv_{limit}"] = intervals["pv"].sel(limit=limit).to_series()
    correlations = pd.DataFrame(model.correlation().values, types.index, list(model.types))
    return {"correlations": correlations, "types": types}


def as_text(label: str) -> str:
    """The label, behind an apostrophe if a spreadsheet would run it as a formula."""
    return label if _INTEGER.fullmatch(label) else _FORMULA.sub(r"\1'", label)


def fragile(labels: Iterable[str]) -> list[str]:
    """The labels that no CSV file can show both to a spreadsheet and to a program as they were typed."""
    return [
        label
        for label in labels
        if as_text(label) != label or (_CONVERTED.fullmatch(label) and not _INTEGER.fullmatch(label))
    ]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    text = table.rename(index=as_text, columns=as_text).to_csv(
        quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    # Excel reads accents rightly only after a byte-order mark.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A sheet for each table, in which labels are cells of text."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook()
    book.remove(book.active)
    book.properties.creator = MARK
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row, values in enumerate([("type", *table.columns), *table.itertuples(name=None)], 1):
            for column, value in enumerate(values, 1):
                if isinstance(value, str):
                    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    cell.data_type, cell.number_format = "s", "@"
                else:
                    sheet.cell(row, column, value)
    book.save(path)
