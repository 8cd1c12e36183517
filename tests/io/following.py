"""Do what a message says, as a user of the command would."""

import re
import shlex
import warnings

from mlgcp import DataWarning
from mlgcp.cli import command
from mlgcp.cli.options import parse
from mlgcp.cli.terminal import Terminal


def by_command(*arguments):
    """The pattern that ``mlgcp analyse`` reads."""
    options = parse(["analyse", "--out", "out", "--min-count", "1", *map(str, arguments)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return command.read_points(options, Terminal(quiet=True))


def advice(message, name):
    """The keyword argument, and the options, that a message spells out as ``name=... (--name ...)``."""
    value, flags = re.search(rf"{name}=([\[{{'].*?) \((--{name} [^()]*)\)", str(message)).groups()
    return {name: eval(value)}, shlex.split(flags)
