"""Columns from a second table, joined to the points by their ids."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...space.pattern import Codes
from ...support.messages import counted
from .. import columns
from .sources import read_table
from .table import NO_LABEL, Table, combined, label_of, with_columns

SHARED_IDS = 0.5  # of the most values that any two columns share; fewer are shared by coincidence

_ID_WORDS = {"id", "ids", "uid", "uuid", "barcode", "barcodes", "index", "key", "identifier"}
_ID_NAMES = re.compile(
    "(cell|object|obj|spot|tree|stem|entity|point|obs|)(id|label|names?|number|num|nr|no|tag|)"
)
_ROW_NAMES = "the row names"


def join_labels(points: Table, source: Any, encoding: str | None) -> Table:
    """The `points` with the further columns of `source`, which are blank in rows that find no partner."""
    source = source.to_frame() if isinstance(source, pd.Series) else source
    try:
        labels = read_table(source, encoding=encoding, decimal=points.decimal)
    except ValueError as error:
        advice = "Save one of {} as a file of its own, and give that to labels= (--labels)."
        problem = re.sub(r"Name one of (.*) with table=.*", lambda found: advice.format(found[1]), str(error))
        raise ValueError(problem) from None
    if not isinstance(source, str) and labels.name == points.name:
        labels.name = "the table of labels"
    keys, partners = _partners(replace(points), labels)  # a copy, since where= needs the points unread

    further = [name for name in dict.fromkeys(labels.columns) if name not in keys.values()]
    # The points keep their own places and images. Any other column of the same name is replaced.
    own_names = {columns.key(name): name for name in points.columns}
    added = [
        name
        for name in further
        if not (columns.axis(name) and points.is_located) and name not in (labels.axes or ())
        if not (columns.key(name) in own_names and columns.grouping(name))
    ]
    if not added:
        raise ValueError(f"{labels.name} adds no column to {points.name}: {columns.quoted(labels.columns)}")
    replaced = [own_names[columns.key(name)] for name in added if columns.key(name) in own_names]

    def aligned(name: str) -> pd.Series:
        raw = labels.raw(name)
        return (raw.astype(object) if raw.dtype.kind in "iub" else raw).reindex(partners)

    joined = with_columns(points, added, aligned, without=replaced)
    joined.joined, joined.has_partner = added, partners >= 0
    joined.guessed_encoding = lambda: points.guessed_encoding() or labels.guessed_encoding()
    found = int(joined.has_partner.sum())
    joined.notes.append(
        f"Joined {labels.name} by {' and '.join(f'{b!r} = {a!r}' for a, b in keys.items())}: "
        f"{counted(found, 'row')} found a partner, and {partners.size - found:,} of the points and "
        f"{len(labels.raw(added[0])) - found:,} of the labels found none."
        + (f" Its {columns.quoted(replaced)} replaced the points' own." if replaced else "")
    )
    return joined


def _partners(points: Table, labels: Table) -> tuple[dict[str, str], Codes]:
    """The pairs of columns that identify a row, and each point's row in the labels, or -1."""
    own, others = _ids(points), _ids(labels)
    first, second = _id_columns(points, labels, own, others)
    keys, size = {first: second}, len(own[first])
    ids = pd.concat([own[first], others[second]], ignore_index=True)
    codes = pd.factorize(ids)[0]
    # Ids often restart in each image.
    for a, b in product(points.columns, labels.columns):
        if (
            a != first
            and _name_one_grouping(a, b)
            and any(_repeats(side).any() for side in np.split(codes, [size]))
        ):
            keys[a] = b
            images = pd.factorize(pd.concat([_image_labels(points, a), _image_labels(labels, b)]))[0]
            codes = combined(codes, images)
    sides = (points, keys, slice(size)), (labels, keys.values(), slice(size, None))
    for table, names, rows in sides:
        if (repeats := _repeats(codes[rows])).any():
            raise ValueError(
                f"Ids repeat in {table.name} ({columns.quoted(names)}): {counted(repeats.sum(), 'row')} with "
                f"the id of another, such as {ids.iloc[rows][repeats].min()!r}. Give each point one row. If "
                "ids restart in each image, give both tables a column of images with the same name."
            )
    row_of = np.full(codes.max() + 2, -1)
    row_of[codes[size:]] = np.arange(codes.size - size)
    row_of[-1] = -1  # rows without an id are no partners of each other
    if (partners := row_of[codes[:size]]).max() < 0:
        raise ValueError(f"No row of {labels.name} has the {columns.quoted(keys)} of a row of {points.name}")
    return keys, partners


def _repeats(codes: Codes) -> NDArray[np.bool_]:
    return pd.Index(codes).duplicated() & (codes >= 0)


def _image_labels(table: Table, column: str) -> pd.Series:
    labels = _texts(table.raw(column))
    return labels.map({label: columns.unspaced(label) for label in labels.dropna().unique()})


def _name_one_grouping(first: str, second: str) -> bool:
    return columns.key(first) == columns.key(second) and bool(columns.grouping(first))


def _id_columns(
    points: Table, labels: Table, own: dict[str, pd.Series], others: dict[str, pd.Series]
) -> tuple[str, str]:
    """The two columns that share their values: by preference those of one name, and then those of ids."""
    distinct = [{name: {*ids.tolist()} - {None} for name, ids in side.items()} for side in (own, others)]
    shared = {(a, b): len(distinct[0][a] & distinct[1][b]) for a in own for b in others}
    if (most := max(shared.values(), default=0)) == 0:
        raise ValueError(
            f"{points.name} and {labels.name} share no ids. The first has {_examples(own)}, and the second "
            f"{_examples(others)}. Give both a column 'id', with the same value for the same point."
        )

    def merit(pair: Sequence[str]) -> tuple[bool, int]:
        named = sum(map(_is_id, pair))
        return named == 2 and columns.key(pair[0]) == columns.key(pair[1]), named

    pairs = [pair for pair, count in shared.items() if count >= SHARED_IDS * most]
    pairs = [pair for pair in pairs if merit(pair) == max(map(merit, pairs))]
    a, b = max(pairs, key=lambda pair: (shared[pair], "id" in columns.words(pair[0])))
    if not merit((a, b))[0] and any(
        not (own[c].equals(own[a]) and others[d].equals(others[b])) for c, d in pairs
    ):
        raise ValueError(
            f"{labels.name} could be joined by {' or '.join(f'{d!r} = {c!r}' for c, d in pairs)}. "
            "Give the column of ids the same name, such as 'id', in both tables."
        )
    for table, ids, name in ((points, own, a), (labels, others, b)):
        is_filtered = table is labels and len(own[a]) != len(others[b])
        if not _is_id(name) and _counts_rows(ids[name]) and (is_filtered or any(map(_is_id, ids))):
            raise ValueError(
                f"Only {b!r} of {labels.name} and {a!r} of {points.name} share values, and {name!r} merely "
                "counts the rows. Give both tables a column 'id', with the same value for the same point."
            )
    return a, b


def _counts_rows(ids: pd.Series) -> bool:
    return any(all(text == str(k) for k, text in enumerate(ids, first)) for first in (0, 1))


def _is_id(name: str) -> bool:
    return name != _ROW_NAMES and bool(
        _ID_WORDS & {*columns.words(name)} or _ID_NAMES.fullmatch(columns.key(name))
    )


def _ids(table: Table) -> dict[str, pd.Series]:
    """The columns that may hold ids: those called so, the first, and any row names."""
    names = [
        name
        for name in table.columns
        if (_is_id(name) or name == table.columns[0]) and not columns.axis(name)
        if not columns.grouping(name) or _ID_NAMES.fullmatch(columns.key(name))
    ]
    table.load(names)
    found = {}
    for name in names:
        with suppress(TypeError, NotImplementedError):  # lists or objects
            found[name] = _texts(table.raw(name))
    return found if table.row_names is None else found | {_ROW_NAMES: _texts(pd.Series(table.row_names()))}


def _texts(raw: pd.Series) -> pd.Series:
    """Ids as text, None where missing. A whole number is the same id with or without ".0"."""
    codes, distinct = pd.factorize(raw)
    texts = [label_of(value).removesuffix(".0") for value in distinct.tolist()]
    known = [None if text in NO_LABEL else text for text in texts]
    return pd.Series(np.array([*known, None], dtype=object)[codes], dtype=object)


def _examples(ids: dict[str, pd.Series]) -> str:
    shown = [f"{min(values.dropna(), default='')!r} in {name!r}" for name, values in ids.items()]
    return ", ".join(shown) or "no column of ids"
