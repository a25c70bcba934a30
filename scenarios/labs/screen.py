"""A figure that redraws quickly, because its axes, ticks and legends are painted only when they change."""

from __future__ import annotations

from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from blocks.view.style import new_figure, styled


def _data(axes: Axes) -> list[Artist]:
    return [*axes.lines, *axes.collections, *axes.patches, *axes.texts]


def _frame(axes: Axes) -> tuple[Any, ...]:
    """Return all that decides how a panel looks without its data."""
    names = axes.get_xlabel(), axes.get_ylabel(), axes.get_legend_handles_labels()[1]
    return axes.get_xlim(), axes.get_ylim(), axes.get_xscale(), axes.get_yscale(), names


def _png(pixels: Any) -> bytes:
    Image.fromarray(pixels).convert("RGB").save(file := BytesIO(), format="png", compress_level=1)
    return file.getvalue()


class Screen:
    """Panels laid out as by `subplot_mosaic`: "ac;bc" is two at the left and a tall one at the right."""

    @styled
    def __init__(self, layout: str) -> None:
        rows = layout.split(";")
        self._figure = new_figure(8.4, 1.7 + 1.3 * len(rows), detached=True)
        self._figure.set_dpi(100)
        self._canvas = FigureCanvasAgg(self._figure)
        panels = self._figure.subplot_mosaic(layout)
        self.panels = [panels[name] for name in sorted(panels)]
        self._frames: list[tuple[Any, ...]] = []
        self._background: Any = None

    @styled
    def clear(self) -> None:
        """Remove the data, and start the colours again."""
        for axes in self.panels:
            for artist in _data(axes):
                artist.remove()
            axes.containers.clear()
            axes.set_prop_cycle(None)
            axes.relim()

    @styled
    def picture(self) -> bytes:
        """Return the figure as a PNG, with a legend above each panel that has labelled data."""
        for axes in self.panels:
            for artist in _data(axes):
                artist.set(animated=True, in_layout=False)
        if (frames := [_frame(axes) for axes in self.panels]) != self._frames:
            self._paint_background()
            self._frames = frames
        self._canvas.restore_region(self._background)
        for axes in self.panels:
            for artist in sorted(_data(axes), key=Artist.get_zorder):
                axes.draw_artist(artist)
        return _png(np.asarray(self._canvas.buffer_rgba()))

    def faded(self) -> bytes:
        """Return the last picture, pale, to show that it is out of date."""
        return _png(np.asarray(self._canvas.get_renderer().buffer_rgba()) // 4 + 192)

    def _paint_background(self) -> None:
        for axes in self.panels:
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, borderaxespad=0, frameon=False)
        self._figure.align_ylabels()
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(self._figure.bbox)
