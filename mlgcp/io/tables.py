"""Any supported file or DataFrame as a table whose columns are read when they are asked for."""

import io
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..space.pattern import Codes, as_label, natural_key
from ..support.checks import Floats, one_of
from ..support.limits import enforce
from . import delimited, rfiles
from .columns import axis
from .files import Source, decode, pick, read_bytes
from .numbers import NO_LABEL, NO_NUMBER, evident_marks, readings


@dataclass
class Table:
    """Named columns, as numbers or as labels. `window` and `unit` come with a spatstat pattern."""

    name: str
    columns: list[str]
    fetch: delimited.Fetch
    separator: str = ""
    decimal: str | None = None
    guessed_encoding: bool = False
    window: Any = None
    unit: str = ""
    _loaded: dict[str, pd.Series] = field(default_factory=dict)
    _parsed: dict[str, tuple[Floats, Any]] = field(default_factory=dict)

    def load(self, columns: Iterable[str]) -> None:
        """Read several columns in one pass over the file, which is quicker than one by one."""
        wanted = [column for column in dict.fromkeys(columns) if column not in self._loaded]
        if twice := [column for column in wanted if self.columns.count(column) > 1]:
            raise ValueError(f"{self.name} has several columns called {twice[0]!r}. Rename all but one.")
        if wanted:
            series = self.fetch([self.columns.index(column) for column in wanted])
            if series[0].empty:
                raise ValueError(f"{self.name} has a header but no rows")
            self._loaded |= zip(wanted, series, strict=True)

    def raw(self, column: str) -> pd.Series:
        self.load([column])
        return self._loaded[column]

    def labels(self, column: str) -> pd.Categorical:
        """A column as typed, less surrounding space, with categories in natural order; NA is missing."""
        codes, texts = self._distinct(column)
        labels = sorted(set(texts).difference(NO_LABEL), key=natural_key)
        return pd.Categorical.from_codes(np.append(pd.Index(labels).get_indexer(texts), -1)[codes], labels)

    def codes(self, column: str) -> Codes:
        """Numbers for a column's distinct values, in order of appearance; -1 where missing."""
        codes, texts = self._distinct(column)
        known = np.array([None if text in NO_LABEL else text for text in texts], dtype=object)
        return np.append(pd.factorize(known)[0], -1)[codes]

    def _distinct(self, column: str) -> tuple[Codes, list[str]]:
        try:
            codes, distinct = pd.factorize(self.raw(column))
        except (TypeError, NotImplementedError):
            raise ValueError(f"Column {column!r} of {self.name} holds lists, not labels") from None
        texts = (value if isinstance(value, str) else as_label(value) for value in distinct.tolist())
        return codes, [normalize("NFC", text).strip() for text in texts]

    def numbers(self, column: str) -> Floats:
        """A column as numbers, NaN where missing. Any other text is an error."""
        values, unreadable = self.parse(column)
        if unreadable.any():
            raise ValueError(f"{self.cell(column, unreadable)}, which is not a number")
        return values

    def cell(self, column: str, rows: Any) -> str:
        """The first of some rows, for a message."""
        row = int(np.argmax(rows))
        text = str(self.raw(column).iloc[row])[:40]
        return f"data row {row + 1:,} of {self.name} has {text!r} in column {column!r}"

    def parse(self, column: str) -> tuple[Floats, Any]:
        """A column as numbers, NaN where there is none, and which cells hold other text."""
        if column not in self._parsed:
            self._parsed[column] = self._parse(column)
        return self._parsed[column]

    def _parse(self, column: str) -> tuple[Floats, Any]:
        raw = self.raw(column)
        if raw.dtype.kind in "iufb":
            values = raw.to_numpy(np.float64, na_value=np.nan)
            return np.where(np.isfinite(values), values, np.nan), np.zeros(raw.size, dtype=bool)
        cells = raw.to_numpy(object, na_value="", copy=True)
        missing = pd.Series(cells, dtype=object).isin(NO_LABEL).to_numpy()
        values, unreadable = np.full(raw.size, np.nan), np.zeros(raw.size, dtype=bool)
        try:
            values[~missing] = cells[~missing].astype(np.float64)
            plain = self.decimal == "." or (
                self.decimal is None and not self._may_be_grouped(cells[~missing])
            )
        except (TypeError, ValueError):
            plain = False
        if not plain:
            is_number = np.array([isinstance(cell, float | int) for cell in cells], dtype=bool)
            values[is_number] = cells[is_number]
            codes, texts = pd.factorize(np.array([str(cell) for cell in cells[~is_number]], dtype=object))
            parsed = self._resolve(column, texts.tolist())
            values[~is_number] = parsed[codes]
            is_word = np.array([text.strip().casefold() not in NO_NUMBER for text in texts], dtype=bool)
            unreadable[~is_number] = (np.isnan(parsed) & is_word)[codes]
        return np.where(np.isfinite(values), values, np.nan), unreadable

    def _may_be_grouped(self, cells: Any) -> bool:
        """Whether the points in numbers that Python can read might mark thousands."""
        grouped = re.compile(r"\s*[+-]?(\d{1,3}|[1-9]\d{0,2}\.\d{3})\s*")
        return self.separator != "," and all(isinstance(c, str) and grouped.fullmatch(c) for c in cells)

    def _resolve(self, column: str, texts: list[str]) -> Floats:
        """Read "1,234" by the decimal mark that the column, the table or the separator shows."""
        options = [readings(text) for text in texts]
        doubtful = [
            text for text, option in zip(texts, options, strict=True) if len(set(option.values())) > 1
        ]
        marks = {self.decimal} if self.decimal else evident_marks(options)
        if doubtful and not marks:
            others = (
                cell for raw in self._loaded.values() for cell in raw.iloc[:2000] if isinstance(cell, str)
            )
            marks = evident_marks(map(readings, others))
            written = {mark for mark in ".," if any(mark in text for text in doubtful)}
            usual = {","} if self.separator == ";" else {"."}
            # Grouping would leave small numbers whole.
            whole = any(
                option and not re.search("[.,]", text) for text, option in zip(texts, options, strict=True)
            )
            if marks != written:
                marks = (
                    written if not marks and (written == usual or (written == {"."} and not whole)) else set()
                )
        if doubtful and len(marks) != 1:
            low, high = sorted(readings(doubtful[0]).values(), key=abs)
            raise ValueError(
                f"In column {column!r} of {self.name}, {doubtful[0]!r} could mean {low:g} or {high:g}. "
                "Give the decimal mark with decimal=',' or decimal='.' (--decimal)."
            )
        mark = min(marks, default=".")
        if self.decimal:
            return np.array([option.get(mark, np.nan) for option in options])
        return np.array([option.get(mark, next(iter(option.values()), np.nan)) for option in options])


def read_table(
    source: Source | pd.DataFrame,
    *,
    table: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Open delimited text, xlsx, Parquet, an R file or a DataFrame.

    `table` names a sheet, an R object or a file in a zip archive, where there are several.
    """
    if decimal is not None:
        one_of("decimal", decimal, (".", ","))
    if isinstance(source, pd.DataFrame):
        found = _from_frame(source, "the DataFrame")
    else:
        found = parse_table(*read_bytes(source, table), table, encoding)
    found.decimal = decimal
    found.columns = [
        normalize("NFC", name).strip() or f"column {k}" for k, name in enumerate(found.columns, 1)
    ]
    return found


def parse_table(data: bytes, name: str, table: str | None, encoding: str | None) -> Table:
    if data.startswith(b"PK\x03\x04"):
        return _choose(_sheets(data, name), table, name, "sheet")
    if data.startswith(b"PAR1"):
        return _from_parquet(data, name)
    if rfiles.is_r(data):
        tables = {}
        for label, value in rfiles.read_r(data, name).items():
            if found := rfiles.as_frame(value):
                tables[label] = _from_frame(found[0], name)
                tables[label].window, tables[label].unit = found[1:]
        return _choose(tables, table, name, "data frame or ppp object")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{name} is an old or password-protected Excel file. Save it as plain xlsx or CSV.")
    text, guessed = decode(data, name, encoding)
    if re.match(r'\s*(\{\s*"|\[\s*\{|<[!?a-z])', text):
        raise ValueError(f"{name} holds JSON, XML or a web page, not a table. Export it as CSV.")
    return Table(name, *delimited.split(text, name), guessed_encoding=guessed)


def _choose(tables: dict[str, Table], wanted: str | None, name: str, noun: str) -> Table:
    if not tables:
        raise ValueError(f"{name} holds no {noun} with data")
    located = [label for label, table in tables.items() if sum(bool(axis(c)) for c in table.columns) >= 2]
    if wanted is not None and len(tables) == 1 and f"{wanted} in ".split("/")[-1] in name:
        wanted = None  # it named the file in the archive
    label = pick(located if wanted is None and located else list(tables), wanted, name, noun)
    if len(tables) > 1:
        tables[label].name = f"{label!r} in {name}"
    return tables[label]


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    enforce("points", len(frame))
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return Table(name, [str(column) for column in frame.columns], lambda at: [frame.iloc[:, k] for k in at])


def _from_parquet(data: bytes, name: str) -> Table:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise ValueError(f"{name} is a Parquet file, which needs pyarrow: pip install pyarrow") from None

    def read(action: Any) -> Any:
        try:
            return action(parquet.ParquetFile(io.BytesIO(data)))
        except (ArrowException, OSError) as error:
            raise ValueError(f"{name} is a damaged Parquet file ({error})") from None

    names, rows = read(lambda file: (file.schema_arrow.names, file.metadata.num_rows))
    enforce("points", rows)
    return Table(
        name, names, lambda at: read(lambda file: [file.read([names[k]])[0].to_pandas() for k in at])
    )


def _sheets(data: bytes, name: str) -> dict[str, Table]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
        try:
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
                rows = ([_shown(cell) for cell in row] for row in sheet.rows)
                sheets[sheet.title] = [row for row in rows if any(str(value).strip() for value in row)]
        except Exception as error:  # openpyxl fails in many ways on other kinds of archive
            raise ValueError(f"{name} is not a readable xlsx workbook ({error}). Export it as CSV.") from None
    tables = {}
    for title, cells in sheets.items():
        if cells:
            frame = pd.DataFrame(dict(enumerate(zip_longest(*cells, fillvalue=""))), dtype=object)
            sample = [
                [str(value).strip() for value in row] for row in frame[: delimited.SAMPLE_ROWS].to_numpy()
            ]
            start, names, _ = delimited.find_header(sample)
            tables[title] = _from_frame(frame[start:].set_axis(names, axis=1), name)
    return tables


def _shown(cell: Any) -> Any:
    """A cell's value; a whole number formatted as 007 keeps its zeros."""
    if isinstance(cell.value, int) and re.fullmatch("00+", cell.number_format):
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value
