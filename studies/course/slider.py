"""A figure with sliders. Every setting is drawn in advance, so the page needs no kernel and no network."""

import base64
import io
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

DPI = 110
WEBP = {"quality": 75, "method": 2}  # lossy, which keeps a lesson's page under 3 MB

# The frames are in the order of itertools.product, so the sliders' positions are the digits of the index.
ON_INPUT = """
let index = 0;
for (const slider of this.querySelectorAll('input')) {
  const labels = JSON.parse(slider.dataset.labels);
  slider.ariaValueText = slider.nextElementSibling.textContent = labels[slider.value];
  index = index * labels.length + slider.valueAsNumber;
}
this.querySelectorAll('img').forEach((frame, n) => frame.style.display = n == index ? 'block' : 'none');
"""


@dataclass(frozen=True, repr=False)
class Sliders:
    html: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return "A figure with sliders. To see it, run this cell."


def sliders(
    fig: Figure,
    draw: Callable[..., object],
    settings: Mapping[str, Sequence[Any]],
    start: Sequence[Any],
    caption: str,
    alt: str,
) -> Sliders:
    """Show `fig` with a slider for each entry of `settings`, which maps a label to its values.

    ``draw`` takes one value of each slider, and adds to the figure's axes whatever depends on them. Set the
    axes' limits beforehand, so that they stay still. The sliders begin at the values in `start`.
    """
    combinations = list(itertools.product(*settings.values()))
    if tuple(start) not in combinations:
        raise ValueError(f"start must hold one of the values of each slider, but it is {start}")
    width, height = (round(inches * DPI) for inches in fig.get_size_inches())
    frames = []
    for values in combinations:
        state = ", ".join(f"{name}: {_label(value)}" for name, value in zip(settings, values, strict=True))
        display = "block" if values == tuple(start) else "none"
        frames.append(
            f'<img alt="{escape(f"{alt} ({state})")}" width="{width}" height="{height}" '
            f'style="display: {display}; max-width: 100%; height: auto; margin: auto" '
            f'src="data:image/webp;base64,{_frame(fig, draw, values)}">'
        )
    plt.close(fig)
    controls = [_control(*setting, value) for setting, value in zip(settings.items(), start, strict=True)]
    return Sliders(
        f'<figure class="sliders" style="margin: 0; max-width: {width}px" oninput="{escape(ON_INPUT)}">'
        '<div style="display: flex; flex-wrap: wrap; gap: 0.3em 2em; padding: 0.4em">'
        f"{''.join(controls)}</div>"
        f"{''.join(frames)}<figcaption><p><b>Try it.</b> {escape(caption)}</p></figcaption></figure>"
    )


def _label(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.3g}"


def _control(name: str, values: Sequence[Any], start: Any) -> str:
    labels = escape(json.dumps([_label(value) for value in values]))
    shown = escape(_label(start))
    # Without the data-lm attribute, JupyterLab takes the arrow keys for moving between cells.
    return (
        f'<label style="display: flex; align-items: center; gap: 0.5em">{escape(name)} '
        f'<input type="range" min="0" max="{len(values) - 1}" value="{list(values).index(start)}" '
        f'data-lm-suppress-shortcuts autocomplete="off" aria-valuetext="{shown}" data-labels="{labels}">'
        f'<b aria-hidden="true" style="min-width: 3em">{shown}</b></label>'
    )


def _frame(fig: Figure, draw: Callable[..., object], values: Sequence[Any]) -> str:
    """One picture, in base 64. What `draw` added is then taken off the figure again."""
    fixed = {artist for ax in fig.axes for artist in ax.get_children()}
    draw(*values)
    picture = io.BytesIO()
    fig.savefig(picture, format="webp", dpi=DPI, pil_kwargs=dict(WEBP))
    # The first frame fixes the layout, so that the axes stay still and later frames are drawn only once.
    with plt.rc_context({"figure.constrained_layout.use": False, "figure.autolayout": False}):
        fig.set_layout_engine(None)
    for ax in fig.axes:
        for artist in set(ax.get_children()) - fixed:
            artist.remove()
        ax.set_prop_cycle(None)
    return base64.b64encode(picture.getvalue()).decode()
