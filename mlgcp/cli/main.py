"""How the command starts and ends. Nothing heavy is imported until its options are parsed."""

import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from .options import parse
from .terminal import for_command, printable


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    argv = sys.argv[1:] if argv is None else list(argv)
    try:
        options = parse(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with _signals_as_interrupts():
            from ..support.cluster import connected
            from .command import run

            with connected(options.scheduler):
                run(options, shlex.join(["mlgcp", *argv]))
    except KeyboardInterrupt as interrupt:
        print("\nmlgcp: interrupted.", file=sys.stderr)
        return 128 + (interrupt.args[0] if interrupt.args else signal.SIGINT)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        if os.environ.get("MLGCP_DEBUG"):
            raise
        print(f"mlgcp: error: {printable(for_command(_explained(error)))}", file=sys.stderr)
        return 1
    return 0


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory. Raise --min-count, use fewer --workers, or analyse a part of the window."
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error)


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Let a request to terminate clean up as Ctrl-C does."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt(number)

    with ExitStack() as handlers:
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            # A signal that is ignored, as under nohup, stays so.
            if (number := getattr(signal, name, None)) and signal.getsignal(number) == signal.SIG_DFL:
                handlers.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
