"""What the book needs beyond the package. It is not installed, and none of it is public.

``paper`` holds the paper's studies, ``beyond`` the further ones, and ``pages`` the book's machinery. Beside
them is what all share: finding and fetching the raw data, and running replicates.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "data" / "results"
