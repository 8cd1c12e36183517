"""An analysis as a folder of results, with a report in plain words."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import xarray as xr

from ..analysis.likelihood.result import Refinement
from ..analysis.pipeline import Analysis
from ..analysis.summary import summarise
from ..io.storage import save
from ..space.pattern import PointPattern
from ..support.checks import instance
from ..support.tasks import meanwhile
from .findings import Findings
from .folder import MARK, check_folder, staged
from .page import Context, render, sentences
from .tables import fragile_labels, result_tables, write_csv, write_workbook

ONE_ESTIMATE = (
    "intervals= and test= (--intervals, --test) are about the least-squares fit, which refined= (--refine) "
    "replaces: write two reports."
)


def write_report(
    analysis: Analysis,
    folder: str | os.PathLike[str],
    *,
    intervals: xr.Dataset | None = None,
    test: xr.Dataset | None = None,
    refined: Refinement | None = None,
    overwrite: bool = False,
    title: str | None = None,
    cautions: Iterable[str] = (),
) -> Path:
    r"""Write :math:`\hat g`, the CV scores, the fit, :math:`\mathrm{corr}\,Z` and a report in plain words.

    The files are those of ``mlgcp analyse``: ``pcf.nc``, ``cv.nc``, ``fit.nc``, ``pairs.csv``,
    ``correlations.csv``, ``types.csv`` and a self-contained ``report.html``; with several images also
    ``images.csv``, and with groups ``groups.csv``. They appear together or not at all, and other files
    in the folder are left alone.

    Parameters
    ----------
    analysis
        The result of `analyse`.
    folder
        Where to write. It is made if need be.
    intervals, test
        The results of `bootstrap` and `envelope_test` for this analysis, to include in the report and
        to keep as ``intervals.nc`` and ``test.nc``.
    refined
        The result of `refine` for this analysis. The report and the tables then give its estimates, and it
        is kept as ``refined.nc``; ``fit.nc`` is still the least-squares fit.
    overwrite
        Replace earlier results. Otherwise they raise `FileExistsError`.
    title
        What the report calls the data; by default, the file that the points came from.
    cautions
        Further sentences for the report's list of what to distrust.

    Returns
    -------
    pathlib.Path
        The report.

    Examples
    --------
    >>> import mlgcp, tempfile
    >>> model = mlgcp.Model([[1.0], [-1.0]], [0.2, 0.2], [0.05], [0.02, 0.02], types=["oak", "ash"])
    >>> analysis = mlgcp.analyse(mlgcp.simulate(model, (0, 1, 0, 1)), q=1, progress=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "oak and ash keep apart" in mlgcp.write_report(analysis, folder).read_text("utf-8")
    True
    """
    if not isinstance(analysis, Analysis):
        raise TypeError(f"analysis must be the result of analyse, not a {type(analysis).__name__}")
    for name, given, variable, maker in (
        ("intervals", intervals, "correlation", "bootstrap"),
        ("test", test, "misfit", "envelope_test"),
    ):
        if given is not None and not (
            isinstance(given, xr.Dataset)
            and variable in given
            and tuple(given["type_i"].values) == analysis.fit.model.types
            and given.attrs.get("q") == analysis.fit.q
        ):
            raise ValueError(f"{name} must be the result of {maker} for this analysis")
    if refined is not None:
        instance("refined", refined, Refinement, " from refine")
        if intervals is not None or test is not None:
            raise ValueError(ONE_ESTIMATE)
    cautions = [cautions] if isinstance(cautions, str) else list(cautions)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = Findings(summarise(analysis, refined), intervals, test)
    folder = Path(folder).expanduser()
    write_results(found, folder, overwrite, Context(title, [*cautions, *sentences(caught)]))
    return folder / "report.html"


def table_files(pattern: PointPattern) -> list[str]:
    """The tables that this pattern's results will need, beside those of every release."""
    wanted = {
        "images.csv": len(pattern.images) > 1,
        "groups.csv": pattern.groups,
        "tables.xlsx": fragile_labels(pattern),
    }
    return ["pairs.csv", *(name for name, needed in wanted.items() if needed)]


def write_results(found: Findings, folder: Path, overwrite: bool, context: Context) -> list[str]:
    """Returns the report's cautions."""
    analysis = found.analysis
    optional = {"intervals.nc": found.intervals, "test.nc": found.test}
    results: dict[str, object] = {
        name: data.assign_attrs(written_by=MARK) for name, data in optional.items() if data is not None
    }
    if found.refined is not None:
        results["refined.nc"] = replace(found.refined, settings=found.refined.settings | {"written_by": MARK})
    files = table_files(analysis.pattern)
    check_folder(folder, overwrite, [*results, *files])
    tables = result_tables(found.summary, found.intervals)

    def write_data() -> None:
        for name, result in (
            results | {"pcf.nc": analysis.pcf, "cv.nc": analysis.cv, "fit.nc": found.summary.least_squares}
        ).items():
            save(result, scratch / name)
        for name, table in tables.items():
            write_csv(table, scratch / f"{name}.csv")
        if "tables.xlsx" in files:
            write_workbook(tables, scratch / "tables.xlsx")

    with staged(folder, overwrite) as scratch, meanwhile(write_data, context.workers) as finish:
        page, cautions = render(found, context)
        (scratch / "report.html").write_text(page, "utf-8", errors="backslashreplace")
        finish()
    return cautions
