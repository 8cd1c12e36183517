"""What a check says, and the steps that all checks share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, repr=False)
class Feedback:
    right: bool
    message: str

    def __bool__(self) -> bool:
        return self.right

    def __repr__(self) -> str:
        return self.message


class Wrong(Exception):
    """Its message says where to look, and never what the answer is."""


def require(condition: Any, advice: str) -> None:
    if not condition:
        raise Wrong(advice)


def numbers(answer: Any, count: int) -> NDArray[np.float64]:
    """The answer as a flat array of `count` finite numbers."""
    advice = f"`answer` should be {'one number' if count == 1 else f'{count} numbers'}."
    try:
        values = np.asarray(list(answer.values()) if isinstance(answer, dict) else answer, float).ravel()
    except (TypeError, ValueError):
        raise Wrong(advice) from None
    require(values.size == count and np.isfinite(values).all(), advice)
    return values


def items(answer: Any, kinds: tuple[Any, ...], description: str) -> tuple[Any, ...]:
    """The answer as a tuple with one item of each kind."""
    advice = f"`answer` should be {description}."
    require(isinstance(answer, list | tuple) and len(answer) == len(kinds), advice)
    require(all(map(isinstance, answer, kinds)), advice)
    return tuple(answer)


def within(values: Any, wanted: Any, factor: float) -> bool:
    """Whether each value lies between ``wanted / factor`` and ``wanted * factor``."""
    ratio = np.asarray(values) / np.asarray(wanted)
    return bool(np.all((ratio >= 1 / factor) & (ratio <= factor)))
