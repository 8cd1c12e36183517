"""The files that the command reads, and what it says of them."""

import re
from argparse import Namespace
from functools import partial
from importlib import import_module
from pathlib import Path

import xarray as xr
from numba.core.registry import cpu_target

import mlgcp

from ..space.pattern import PointPattern
from ..support.tasks import meanwhile
from ..support.text import counted
from .options import READER_OPTIONS
from .terminal import Terminal, for_command


def read_points(options: Namespace, terminal: Terminal) -> PointPattern:
    terminal.step(f"Reading {options.points}")
    where: dict[str, list[str]] = {}
    for column, value in options.where or ():
        where.setdefault(column, []).append(value)
    names = (*READER_OPTIONS, "type", "unit", "min_count", "pixel_size", "boundary_table", "subject", "group")
    read = partial(
        mlgcp.read_points,
        options.points,
        window=options.boundary if options.window is None else tuple(options.window),
        where=where,
        **{name: getattr(options, name) for name in names},
    )
    # A pipe could not be read again, as it is to raise an error.
    with meanwhile(read, options.workers if Path(options.points).is_file() else 1) as result:
        _load_libraries()
        pattern = result()
    reading = pattern.reading
    if len(pattern.labels) < 2:
        rare = f"with at least {counted(options.min_count, 'point')} " * bool(reading.rare_types)
        advice = "Name the column of types with --type."
        if reading.rare_types:
            advice = f"The next has {max(reading.rare_types.values()):,}: lower --min-count, or check --type."
        raise ValueError(
            f"Two types or more are needed, but the only one {rare}in column "
            f"{reading.columns['type']!r} is {pattern.labels[0]!r}. {advice}"
        )
    terminal.tell([reading.summary])
    terminal.omit(reading.omissions)
    terminal.tell(reading.choices)
    terminal.warn(reading.cautions)
    return pattern


def _load_libraries() -> None:
    """What later steps would load at first use, which takes as long as reading 200,000 points."""
    cpu_target.target_context.refresh()
    xr.Dataset(coords={"type": [""]})
    for module in ("scipy.cluster.hierarchy", "mlgcp.report.figures"):
        import_module(module)


def read_covariates(options: Namespace, terminal: Terminal) -> xr.Dataset | None:
    if not options.covariates:
        return None
    terminal.step(f"Reading {', '.join(options.covariates)}")
    try:
        return mlgcp.read_covariates(
            options.covariates,
            layers=options.layers,
            categorical=options.categorical,
            **{name: getattr(options, f"covariates_{name}") for name in READER_OPTIONS},
        )
    except ValueError as error:
        # The reader's advice names the options for points.
        advice = re.sub(rf"--({'|'.join(READER_OPTIONS)})\b", r"--covariates-\1", for_command(str(error)))
        raise ValueError(f"In the covariates: {advice}") from error
