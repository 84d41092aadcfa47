"""Reading a figure as its reader would."""

import io
from xml.etree import ElementTree

import matplotlib
import numpy as np

LINE = {"domain": {"x": [1, 4], "h": 0.5}, "initial": {"u": "x", "v": 10}}


def rendered(figure, dpi=50):
    figure.set_dpi(dpi)
    figure.canvas.draw()
    return np.array(figure.canvas.buffer_rgba())[::-1, :, :3] / 255


def colour_at(pixels, axes, point):
    column, row = axes.transData.transform(point).astype(int)
    return pixels[row, column]


def value_shown(pixels, axes, point):
    """What a reader finds by looking up the colour at this point in the colour bar."""
    image = axes.images[0]
    values = np.linspace(*image.get_clim(), 256)
    distances = np.abs(image.to_rgba(values)[:, :3] - colour_at(pixels, axes, point)).sum(1)
    return values[distances.argmin()]


def titles(figure):
    return [axes.get_title() for axes in figure.axes if axes.get_title()]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def texts_of(figure):
    """Each piece of text that is drawn, as the reader sees it."""
    svg = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg, format="svg")
    return [element.text for element in ElementTree.fromstring(svg.getvalue()).iter()]
