"""Numbers, lists and names as they stand in a message."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 6) -> str:
    """The first few items, for a message."""
    texts = [str(item) for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def named(kind: type) -> str:
    return f"{'an' if kind.__name__[0] in 'AEIOUaeiou' else 'a'} {kind.__name__}"


def length(distance: float, unit: str) -> str:
    return f"{float(f'{distance:.3g}'):,.12g} {unit or 'units'}"
