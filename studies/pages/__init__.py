"""The book's machinery: running notebooks, keeping their results, and putting them on pages."""

import sys

# JupyterLab brings this package. With it, importing nbformat takes a second more, to build a parser that
# no notebook needs.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
