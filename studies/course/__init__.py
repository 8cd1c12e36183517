"""What the lessons use besides mlgcp: the example files, figures with sliders, and checks of answers.

The students' pack holds a copy of this folder as ``course``, so it imports nothing from ``studies``.
"""

from pathlib import Path

from .checks import check
from .slider import sliders

__all__ = ["EXAMPLES", "check", "sliders"]

# The data lie one folder up in the pack, and two in the repository.
_PLACES = [parent / "data" / "examples" for parent in Path(__file__).resolve().parents[1:3]]
EXAMPLES = next((place for place in _PLACES if place.is_dir()), _PLACES[0])
