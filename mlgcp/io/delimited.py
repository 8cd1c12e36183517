"""Where a table starts in text or on a sheet, and how its fields are separated."""

import csv
import io
import re
from collections.abc import Callable, Sequence

import pandas as pd

from ..support.limits import enforce
from .columns import axis
from .numbers import NO_NUMBER, readings

Fetch = Callable[[list[int]], list[pd.Series]]

SAMPLE_ROWS = 200
_SEPARATORS = ("\t", ";", ",", "|", " ")
_UNIT = re.compile(r"\[\D*\]|\(\D*\)|[kcmuµμ]?m|px|ft|deg(rees)?|°|-")


def find_header(rows: Sequence[Sequence[str]]) -> tuple[int, list[str], tuple[float, ...]]:
    """The first row of data, the names of the columns, and a score for this way of splitting.

    The header is a row of words as wide as the rows of numbers below it; names of coordinates
    decide between such rows. Without one, the columns are called 1, 2, ...
    """
    numbers = [sum(bool(readings(cell)) for cell in row[:100]) for row in rows]
    data = [k for k, count in enumerate(numbers) if count >= 2]
    widths = [len(rows[k]) for k in data] or [len(row) for row in rows]
    width = max(sorted(set(widths)), key=widths.count)
    regular = widths.count(width) / len(widths) * len(data)

    def merit(k: int) -> tuple[bool, bool, bool, int, int]:
        axes = {found[0] for cell in rows[k] if (found := axis(cell))}
        words = sum(cell.casefold() not in NO_NUMBER for cell in rows[k]) - numbers[k]
        return len(axes) == 2, abs(len(rows[k]) - width) <= 1, numbers[k] < 2, -abs(words - width), k

    first = next((k for k in data if len(rows[k]) == width), 1)
    words = [k for k in range(len(rows)) if (numbers[k] < 2 and k < first) or merit(k)[0]]
    # A header that returns further down, where files were joined, is not the start.
    words = [k for k in words if rows[k] not in rows[:k]]
    header = max(words, key=merit, default=None)
    if header is None or not (merit(header)[0] or 2 * sum(map(bool, rows[header])) > width):
        return (first if data else 0), [str(k + 1) for k in range(width)], (False, regular, width > 1)
    names = list(rows[header])
    below = [rows[k] for k in data if k > header]
    if (
        len(names) == width - 1
        and any(row[-1] for row in below)
        and len({row[0] for row in below}) == len(below)
    ):
        names.insert(0, "")  # R writes no name above its row names
    units = [cell for row in rows[header + 1 : header + 2] for cell in row if cell]
    has_units = len(units) > 1 and all(_UNIT.fullmatch(cell) for cell in units)
    return header + 1 + has_units, names, (merit(header)[0] and merit(header)[1], regular, width > 1)


def split(text: str, name: str) -> tuple[list[str], Fetch, str]:
    """The column names of delimited text, a reader of chosen columns, and the separator."""
    text = re.sub(r'\n(?:(?:[\t\xa0 ,;|]|"")*\n)+', "\n", f"\n{text}\n")[1:]
    if not text:
        raise ValueError(f"{name} is empty")
    enforce("points", text.count("\n") - 1)
    lines = re.match(rf"(?:.*\n){{0,{SAMPLE_ROWS}}}", text)[0].split("\n")[:-1]  # type: ignore[index]
    layouts = {
        separator: find_header([_fields(line, separator) for line in lines])
        for separator in _SEPARATORS
        if separator == " " or any(separator in line for line in lines)
    }
    separator = max(layouts, key=lambda separator: layouts[separator][2])
    start, names, _ = layouts[separator]
    # One spare column takes trailing separators, and shows which rows are too long.
    spare = len(names)
    header = separator.join(map(str, range(spare + 1)))
    body = f"{header}\n{text[sum(len(line) + 1 for line in lines[:start]) :]}".encode()
    # A line that starts with # is a comment, unless it has the fields of a row.
    body = re.sub(rb"\n#.*", lambda line: line[0] * _is_row(line[0].decode(), separator, spare), body)

    def fetch(positions: list[int]) -> list[pd.Series]:
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if separator == " " else separator,
                usecols=sorted({*positions, spare, *[spare - 1] * (separator == " ")}),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            raise ValueError(
                f"{name} is not a regular table; is a quotation mark left open? {error}"
            ) from None
        if long := [extra for extra in frame[str(spare)].unique() if extra.strip()]:
            row = int((frame[str(spare)] == long[0]).argmax())
            raise ValueError(
                f"Data row {row + 1:,} of {name} has more fields than the header's {spare}, starting at "
                f"{long[0][:40]!r}. Put quotation marks around values that contain {separator!r}."
            )
        if len(frame) < body.count(b"\n") - 1:
            _refuse_swallowed_rows(body.decode(), separator, spare, name)
        series = [frame[str(position)] for position in positions]
        if separator == " ":
            # Between spaces an empty cell leaves no trace, and the cells after it move to the left.
            for row in frame.index[frame[str(spare - 1)] == ""]:
                cells = [column[row] for column in series]
                if all(cells) and any(map(readings, cells)):
                    raise ValueError(
                        f"Data row {row + 1:,} of {name} has fewer fields than the header's {spare}, and "
                        "spaces do not show which is missing. Write NA in empty cells, or save it as CSV."
                    )
        return series

    return names, fetch, separator


def _refuse_swallowed_rows(body: str, separator: str, width: int, name: str) -> None:
    """A note may run over several lines, but a stray quotation mark takes in all rows up to the next."""
    for cell in re.findall(rf'(?<=[\n {separator}])"((?:[^"]++|"")*+)"', body):
        if "\n" in cell and cell.count(separator) >= width - 1:
            lines = (_fields(line, separator) for line in cell.split("\n"))
            if any(sum(bool(readings(field)) for field in line) >= 2 for line in lines):
                raise ValueError(f"A quotation mark is left open in {name}, at {cell[:40]!r}")


def _fields(line: str, separator: str) -> list[str]:
    line = re.sub("^#+ +", "", line[:100_000])
    line = line.replace("\t", " ").strip() if separator == " " else line
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _is_row(line: str, separator: str, width: int) -> bool:
    cells = _fields(line.strip("\n"), separator)
    return len(cells) >= width and any(map(readings, cells[1:])) and not (separator == " " and "# " in line)
