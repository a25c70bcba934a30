"""Sliders above a figure that follows them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from blocks import LoopblocksError, LoopblocksWarning
from blocks.view.style import draw_unit_circle, styled
from scenarios.labs.screen import Screen

#: Draws on its panels for the controls' values, and may return a caption.
Drawing = Callable[..., str | None]


def slider(value: float, low: float, high: float, step: float = 1) -> Any:
    """Return a slider that starts at `value`. It gives whole numbers if all four are whole."""
    import ipywidgets

    if all(isinstance(number, int) for number in (value, low, high, step)):
        return ipywidgets.IntSlider(value, low, high, step)
    decimals = len(np.format_float_positional(step, 2, fractional=False).partition(".")[2])
    return ipywidgets.FloatSlider(value, min=low, max=high, step=step, readout_format=f".{decimals}f")


def log_slider(value: float, low: float, high: float) -> Any:
    """Return a slider with ten steps to a decade."""
    import ipywidgets

    ends = {"min": round(math.log10(low), 1), "max": round(math.log10(high), 1)}
    return ipywidgets.FloatLogSlider(value, **ends, step=0.1, readout_format=".3r")


def z_plane(axes: Axes, *pole_sets: Any, reach: float = 1.5) -> None:
    """Draw the unit circle and each set of poles, out to `reach` from the origin."""
    draw_unit_circle(axes)
    for poles in pole_sets:
        axes.plot(np.real(poles), np.imag(poles), "x", markersize=7, markeredgewidth=1.6)
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach))


class Experiment:
    """The widgets of one experiment. `refusal` is the toolbox's error at the present setting, if any."""

    def __init__(self, draw: Drawing, layout: str, controls: dict[str, Any]) -> None:
        import ipywidgets

        self._draw, self._screen, self.refusal = draw, Screen(layout), ""
        self.controls = {
            name: ipywidgets.Checkbox(control, indent=False) if isinstance(control, bool) else control
            for name, control in controls.items()
        }
        self.caption = ipywidgets.HTML()
        self.image = ipywidgets.Image(format="png", layout={"max_width": "100%", "align_self": "flex-start"})
        for name, control in self.controls.items():
            control.description, control.style.description_width = name, "110px"
            control.layout.width = "400px"
            control.observe(self.redraw, "value")
        row = ipywidgets.HBox(list(self.controls.values()), layout={"flex_flow": "row wrap"})
        self.widget = ipywidgets.VBox([row, self.image, self.caption])
        self.redraw()

    def redraw(self, change: object = None) -> None:
        """Draw for the present setting. After an error the last picture stays, faded, above the message."""
        self._screen.clear()
        values = {name: control.value for name, control in self.controls.items()}
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", LoopblocksWarning)
                caption = styled(self._draw)(*self._screen.panels, **values) or ""
            self.image.value, self.refusal = self._screen.picture(), ""
        except Exception as error:
            self.refusal = f"{type(error).__name__}: {error}"
            self.caption.value = _line(self.refusal, "var(--jp-error-color1, firebrick)")
            self.image.value = self._screen.faded()
            if not isinstance(error, LoopblocksError):
                raise
        else:
            notes = [_line(f"Warning: {note.message}", "var(--jp-warn-color0, chocolate)") for note in caught]
            self.caption.value = _line(str(caption), "inherit") + "".join(dict.fromkeys(notes))


def _line(text: str, colour: str) -> str:
    style = f"color: {colour}; white-space: pre-wrap; line-height: 1.5; max-width: 840px"
    return f'<div style="{style}">{escape(text)}</div>'


def experiment(layout: str, /, **controls: Any) -> Callable[[Drawing], Experiment]:
    """Show the decorated function's drawing in a notebook, and draw it again whenever a control moves.

    Parameters
    ----------
    layout
        The panels, a letter each: "ab" is side by side, "a;b" is one above the other, and "ac;bc" adds
        a tall one at the right. The function gets them as matplotlib axes, in alphabetical order.
    **controls
        A `slider`, a `log_slider`, or True or False for a tick box. The function gets the values by
        these names, and may return a caption. Redrawing is quickest if it fixes its axes' ranges.
    """

    def show(draw: Drawing) -> Experiment:
        from IPython.display import display

        shown = Experiment(draw, layout, controls)
        display(shown.widget)
        return shown

    return show
