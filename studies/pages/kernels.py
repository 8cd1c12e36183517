"""Jupyter kernels that start with the libraries imported, which is most of the time that a page takes.

Each is a new process, copied from one that has done nothing but import. Only Linux forks safely, so elsewhere
kernels start as usual.
"""

import multiprocessing
import os
import signal
import sys
import threading
from typing import Any

from jupyter_client.manager import AsyncKernelManager
from jupyter_client.provisioning import LocalProvisioner


class Manager(AsyncKernelManager):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if sys.platform == "linux":
            self.provisioner = _Forking(kernel_spec=self.kernel_spec, parent=self)


class _Forking(LocalProvisioner):
    async def launch_kernel(self, cmd: list[str], **options: Any) -> Any:
        multiprocessing.set_forkserver_preload([f"{__package__}.preloaded"])
        kernel = _Kernel(args=(cmd[cmd.index("-f") :], options["env"], options.get("cwd")), target=_serve)
        kernel.start()
        self.process, self.pid = kernel, kernel.pid  # type: ignore[assignment]
        return self.connection_info


class _Kernel(multiprocessing.context.ForkServerProcess):
    """With what a provisioner expects of a `subprocess.Popen`."""

    stdin = stdout = stderr = None

    def poll(self) -> int | None:
        return self.exitcode

    def wait(self) -> int | None:
        self.join()
        return self.exitcode

    def send_signal(self, number: signal.Signals) -> None:
        if self.pid and self.is_alive():
            os.kill(self.pid, number)


def _serve(arguments: list[str], environment: dict[str, str], folder: str | None) -> None:
    import matplotlib
    import pandas as pd
    from ipykernel.kernelapp import launch_new_instance

    os.setsid()  # so that Ctrl-C reaches the caller alone, which then ends the kernel
    threading.Thread(target=_end_with_caller, daemon=True).start()
    os.chdir(folder or ".")
    os.environ.clear()
    os.environ.update(environment)
    # These two were imported before there was a notebook to notice.
    pd.set_option("display.max_columns", 20)
    matplotlib.rcParams["backend"] = (
        environment.get("MPLBACKEND") or "module://matplotlib_inline.backend_inline"
    )
    launch_new_instance(arguments)


def _end_with_caller() -> None:
    if caller := multiprocessing.parent_process():
        caller.join()
        os._exit(1)
