"""Correlation functions r(u) of the latent fields, where u = distance / scale.

=============== ====================================
``exponential`` exp(-u)
``matern32``    (1 + v) exp(-v), v = √3 u
``matern52``    (1 + v + v² / 3) exp(-v), v = √5 u
``gaussian``    exp(-u²)
=============== ====================================
"""

import numpy as np
from numpy.typing import ArrayLike

from ..support.checks import Floats, one_of

FAMILIES = ("exponential", "matern32", "matern52", "gaussian")


def correlation(family: str, u: ArrayLike) -> Floats:
    u = np.asarray(u, dtype=np.float64)
    match one_of("family", family, FAMILIES):
        case "exponential":
            return np.exp(-u)
        case "matern32":
            v = np.sqrt(3) * u
            return (1 + v) * np.exp(-v)
        case "matern52":
            v = np.sqrt(5) * u
            return (1 + v + v**2 / 3) * np.exp(-v)
        case _:
            return np.exp(-(u**2))
