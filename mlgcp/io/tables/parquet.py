"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from .files import File, optional_library
from .table import CHUNK_ROWS, Table


def from_parquet(file: File) -> Table:
    parquet = optional_library("pyarrow.parquet", file, "a Parquet file")
    from pyarrow import ArrowException

    @contextmanager
    def opened() -> Iterator[Any]:
        with file.on_disk() as path, path.open("rb") as stream:
            try:
                yield parquet.ParquetFile(stream)
            except (ArrowException, OSError) as error:
                raise ValueError(f"{file.name} is a damaged Parquet file ({error})") from None

    with opened() as source:
        names, rows = source.schema_arrow.names, source.metadata.num_rows

    def fetch(positions: list[int]) -> Iterator[list[pd.Series]]:
        wanted = [names[k] for k in positions]
        with opened() as source:
            for batch in source.iter_batches(CHUNK_ROWS, columns=wanted):
                yield [batch[name].to_pandas() for name in wanted]

    return Table(file.name, names, fetch, lambda most: rows > most)
