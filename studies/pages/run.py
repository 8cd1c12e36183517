"""Run the notebooks: `page SOURCE TARGET` makes a page of the book, `paper` recomputes the stored results."""

import argparse
import json
import os
import shutil
import sys
import time
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import nbformat
import papermill
from nbformat import NotebookNode

from .. import ROOT
from .links import book_links
from .parameters import assigned

NOTEBOOKS = ROOT / "notebooks"
_FOLDED = {"parameters": "the parameters", "setup": "the imports", "caching": "how it is run and kept"}
# Imports make a million objects that last. Searching them for garbage, and again at exit, takes two seconds.
_RARE_COLLECTIONS = "import atexit, gc; gc.set_threshold(100_000); atexit.register(gc.freeze); del atexit, gc"


def read(path: Path) -> NotebookNode:
    return nbformat.read(path, as_version=4)


def defaults(notebook: NotebookNode) -> dict[str, Any]:
    """The notebook's parameters and their default values."""
    (cell,) = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    return assigned(cell.source)


def execute(path: Path, parameters: dict[str, Any] | None = None, cwd: Path = ROOT) -> NotebookNode:
    os.environ.setdefault("MLGCP_PROGRESS", "0")
    kernel = ["--log-level=CRITICAL", f"--IPKernelApp.exec_lines={_RARE_COLLECTIONS}"]
    return papermill.execute_notebook(
        path, None, parameters, cwd=cwd, progress_bar=False, extra_arguments=kernel
    )


def sources(notebook: NotebookNode) -> dict[str, str]:
    """How a run came by each of its results (see `Store.obtain`)."""
    return {
        output.metadata["mlgcp"]["result"]: output.metadata["mlgcp"]["source"]
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        if "result" in output.get("metadata", {}).get("mlgcp", {})
    }


def as_page(notebook: NotebookNode, name: str) -> NotebookNode:
    """Ready an executed notebook for the book: no trace of papermill, set-up folded, captions numbered."""
    notebook.metadata.pop("papermill", None)
    notebook.metadata.setdefault("mlgcp", {})["results"] = sources(notebook)
    notebook.cells = [cell for cell in notebook.cells if "injected-parameters" not in cell.metadata["tags"]]
    for cell in notebook.cells:
        for key in ("papermill", "execution"):
            cell.metadata.pop(key, None)
        for tag in _FOLDED.keys() & cell.metadata["tags"]:
            cell.metadata["tags"] = sorted({*cell.metadata["tags"], "hide-input"})
            prompts = {f"code_prompt_{verb.lower()}": f"{verb} {_FOLDED[tag]}" for verb in ("Show", "Hide")}
            cell.metadata["mystnb"] = prompts
        if cell.cell_type == "markdown":
            cell.source = book_links(cell.source)
        if cell.cell_type == "code":
            cell.outputs = [
                shown
                for position, output in enumerate(cell.outputs)
                for shown in _for_page(output, name, key=f"{name}-{cell.id}-{position}")
            ]
    return notebook


def _for_page(output: NotebookNode, name: str, key: str) -> list[NotebookNode]:
    if output.get("name") == "stderr":
        raise ValueError(f"{name} wrote a warning, which would show on its page:\n{output.text}")
    note = output.get("metadata", {}).get("mlgcp")
    if "text/markdown" in output.get("data", {}):
        output.data["text/markdown"] = book_links(output.data["text/markdown"])
    if note is None:
        return [output]
    if "result" in note:
        return [_directive("container", "source-of-result", output.data["text/markdown"].strip("*"))]
    if "table" in note:
        return [_directive("table-caption", "", book_links(note["table"]))]
    if "caption" not in note:
        return []
    prefix = "application/papermill.record/"
    hidden = nbformat.v4.new_output(
        "display_data",
        {f"{prefix}image/png": output.data["image/png"]},
        metadata={"scrapbook": {"name": key, "mime_prefix": prefix}},
    )
    options = f":name: {key}\n:width: {output.metadata['image/png']['width']}px\n"
    options += f":alt: {json.dumps(' '.join(note['alt'].split()), ensure_ascii=False)}\n"
    caption = book_links(" ".join(note["caption"].split()))
    return [hidden, _directive("glue:figure", key, f"{options}\n{caption}")]


def _directive(name: str, argument: str, body: str) -> NotebookNode:
    return nbformat.v4.new_output("display_data", {"text/markdown": f"```{{{name}}} {argument}\n{body}\n```"})


def page(source: Path, target: Path, parameters: dict[str, Any] | None = None) -> None:
    began = time.perf_counter()
    notebook = as_page(execute(source, parameters), source.stem)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)
    fresh = [file for file, how in notebook.metadata["mlgcp"]["results"].items() if how != "stored"]
    remark = f" (not from data/results: {', '.join(fresh)})" if fresh else ""
    print(f"{source.stem}: {time.perf_counter() - began:.0f} s{remark}")


def needs(path: Path) -> list[str]:
    return read(path).metadata.get("mlgcp", {}).get("needs", [])


def in_dependency_order(folder: Path = NOTEBOOKS) -> list[Path]:
    """The notebooks that store results, each after those that its metadata lists under ``needs``."""
    order = TopologicalSorter({path.stem: needs(path) for path in sorted(folder.glob("*.ipynb"))})
    paths = (folder / f"{name}.ipynb" for name in order.static_order())
    return [path for path in paths if "recompute" in defaults(read(path))]


def _recompute(path: Path, options: dict[str, Any]) -> dict[str, Any]:
    accepted, began = defaults(read(path)), time.perf_counter()
    made = sources(execute(path, {key: value for key, value in options.items() if key in accepted}))
    return {
        "seconds": time.perf_counter() - began,
        "kept": [file for file, how in made.items() if how == "kept"],
    }


def paper(paths: list[Path], work: Path, options: dict[str, Any], jobs: int = 1) -> None:
    """Recompute the notebooks' results and replace the stored ones. ``work`` lasts until all are done.

    Much of a study is Python, which one process runs on one core, so `jobs` notebooks run at a time.
    """
    record, began = work / "finished.json", time.perf_counter()
    if work.exists():
        print(f"Resuming an unfinished run. To start afresh, delete {os.path.relpath(work)}.")
    finished = json.loads(record.read_text()) if record.exists() else {}
    work.mkdir(parents=True, exist_ok=True)
    options = options | {"output": str(work), "recompute": "resume", "overwrite": True}
    waiting = {path.stem: path for path in paths if path.stem not in finished}
    running: dict[Future[Any], str] = {}
    with ProcessPoolExecutor(jobs) as pool:
        while waiting or running:
            unfinished = {*waiting, *running.values()}
            ready = [name for name, path in waiting.items() if unfinished.isdisjoint(needs(path))]
            for name in ready[: jobs - len(running)]:
                running[pool.submit(_recompute, waiting.pop(name), options)] = name
            for done in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(done)
                finished[name] = done.result()
                record.write_text(json.dumps(finished))
                print(f"{name:<20}{finished[name]['seconds']:6.0f} s", flush=True)
    print(f"{'in all':<20}{(time.perf_counter() - began) / 60:6.1f} min")
    if kept := sorted({file for entry in finished.values() for file in entry["kept"]}):
        print(f"The raw data are absent (see `make data`), so these stay as stored: {', '.join(kept)}.")
        print("Everything downstream of them was recomputed.")
    shutil.rmtree(work)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m studies.pages.run", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    one = commands.add_parser("page")
    one.add_argument("source", type=Path)
    one.add_argument("target", type=Path)
    everything = commands.add_parser("paper")
    everything.add_argument("names", nargs="*", help="only these notebooks")
    everything.add_argument("--workers", type=int)
    everything.add_argument("--jobs", type=int, default=1, help="notebooks at a time")
    everything.add_argument("--scheduler", help="address of a dask scheduler")
    given = parser.parse_args()
    try:
        if given.command == "page":
            page(given.source, given.target)
            return
        paths = in_dependency_order()
        if unknown := set(given.names) - {path.stem for path in paths}:
            parser.error(f"no notebook with stored results is called {', '.join(sorted(unknown))}")
        paths = [path for path in paths if path.stem in given.names or not given.names]
        where = {"workers": given.workers, "scheduler": given.scheduler}
        paper(paths, ROOT / "output" / "paper", where, 1 if given.workers else given.jobs)
    except (ValueError, papermill.PapermillExecutionError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. The same command resumes.")


if __name__ == "__main__":
    main()
