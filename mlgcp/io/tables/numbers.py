"""Numbers as people write them: decimal commas, grouped thousands, many words for "missing"."""

import re
from collections.abc import Iterable
from unicodedata import normalize

# Labels are matched exactly, since "Na" or "None" may well be a type; numbers in any case.
NO_LABEL = {"", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "NaN", "nan", "\\N"}
NO_LABEL |= {"#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!"}  # from Excel
NO_NUMBER = {*map(str.casefold, NO_LABEL), "none", "nil", "n.a.", "missing", "inf", "-inf", "--", *".-–—?"}

_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{group}' ]\d{{2,3}})*[{group}' ]\d{{3}}|\d*)"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The value of a text under each decimal mark that makes it a number."""
    text = text.strip().lstrip("'")
    if not text.isascii():
        text = normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    if negative := re.fullmatch(r"\((.+)\)|(.+)-", text):  # a spreadsheet's accounting formats
        text = f"-{negative[1] or negative[2]}"
    plain = text.replace(" ", "").replace("'", "")
    return {
        mark: float(plain.replace(group, "").replace(mark, "."))
        for mark, group in (".,", ",.")
        if _FORMS[mark].fullmatch(text)
    }


def evident_marks(values: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks of those values that can be read in one way only."""
    return {mark for value in values if len(value) == 1 for mark in value}
