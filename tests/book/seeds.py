"""Run the lessons with seeds 0 to 19, and count how often each statement holds and each check passes.

    python -m tests.book.seeds [lesson4 ...]

It takes a few minutes for each lesson. The tests run seed 0 alone.
"""

import contextlib
import io
import sys
import warnings
from collections import Counter
from types import SimpleNamespace
from unittest.mock import patch

import matplotlib as mpl
import matplotlib.pyplot as plt

from studies import course
from studies.pages import run

from .statements import STATEMENTS
from .wrong_answers import WRONG


def one_frame(fig, draw, settings, start, caption, alt):
    draw(*start)
    plt.close(fig)


def outcomes(name, seed):
    """Run a lesson, and say by name whether each statement held and each check did its job."""
    found, variables = {}, {}
    with (
        mpl.rc_context(),
        warnings.catch_warnings(),
        contextlib.redirect_stdout(io.StringIO()),
        patch.object(plt, "show", lambda: plt.close("all")),
        patch.object(course, "sliders", one_frame),
    ):
        for cell in run.read(run.NOTEBOOKS / f"{name}.ipynb").cells:
            tags = cell.metadata.get("tags", [])
            if "check" in tags:
                exercise = f"{name[-1]}.{cell.id[-1]}"
                found[f"{exercise} passes the solution"] = bool(eval(cell.source, variables))
                wrong = {"plausible mistake": WRONG[exercise](SimpleNamespace(**variables))}
                for kind, answer in (wrong | {"blank": None, "text": "42 m", "mixture": [1, "a"]}).items():
                    feedback = eval(cell.source, variables | {"answer": answer})
                    found[f"{exercise} fails a {kind}"] = not feedback
                del variables["answer"]
            elif cell.cell_type == "code":
                exec(f"seed = {seed}" if "parameters" in tags else cell.source, variables)
            for statement in STATEMENTS[name]:
                if statement.after == cell.id:
                    found[statement.words] = bool(statement.holds(SimpleNamespace(**variables)))
    return found


def main():
    mpl.use("agg")
    failed = False
    for name in sys.argv[1:] or STATEMENTS:
        counts, least = Counter(), {statement.words: statement.seeds for statement in STATEMENTS[name]}
        for seed in range(20):
            counts.update({what: int(held) for what, held in outcomes(name, seed).items()})
        for what, count in counts.items():
            failed |= (too_few := count < least.get(what, 20))
            print(f"{name} {count:2} of 20  {what}{'  TOO FEW' if too_few else ''}", flush=True)
    sys.exit(int(failed))


if __name__ == "__main__":
    main()
