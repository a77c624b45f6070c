"""The manual's diagrams. `pictures.py` saves them."""

import numpy as np
from matplotlib.figure import Figure

SOURCE, ANGLE, HEADING, INK = "#c77700", "#1f77b4", "#00875f", "#222222"


def towards(degrees, length=1.0):
    """Counter-clockwise from the right."""
    return length * np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def arrow(axes, start, end, colour=INK, style="-|>", width=1.3):
    props = {"arrowstyle": style, "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", end, start, arrowprops=props)


def ray(axes, degrees, name, colour=INK):
    arrow(axes, (0, 0), towards(degrees), colour, width=2.2 if colour == SOURCE else 1.3)
    axes.text(*towards(degrees, 1.14), name, color=colour, ha="center", va="center")


def sweep(axes, start, end, radius, name, place, colour=ANGLE):
    points = towards(np.linspace(start, end, 60), radius).T
    axes.plot(*points.T, color=colour)
    arrow(axes, points[-2], points[-1], colour)
    axes.text(*place, name, color=colour, ha="center", va="center")


def sensors(axes, points, offsets):
    axes.plot(*np.transpose(points), "o", color=INK, markerfacecolor="white", markersize=8)
    for number, (point, offset) in enumerate(zip(points, offsets, strict=True)):
        axes.text(*np.add(point, offset), number, ha="center", va="center", size=9)


def angles():
    figure = Figure(figsize=(9, 7.4), dpi=100, layout="constrained")
    titles = (
        "A circle, from above",
        "A line, from above",
        "With a heading: bearing = heading − doa",
        "Elevation, from the side",
    )
    circle, line, compass, side = figure.subplots(2, 2).flat
    for axes, title in zip(figure.axes, titles, strict=True):
        axes.set(xlim=(-0.95, 1.45), ylim=(-0.6, 1.3), aspect=1, title=title, xticks=[], yticks=[])
        axes.spines[:].set_color("0.8")
    for axes in (circle, line):
        ray(axes, 0, "     +x, 0°")
        ray(axes, 90, "+y, 90°")
        ray(axes, 40, "source", SOURCE)
        sweep(axes, 0, 40, 0.7, "doa_deg = 40°", (1.05, 0.27))
    around = np.arange(5) * 72
    sensors(circle, towards(around, 0.36).T, towards(around - 12, 0.5).T - towards(around, 0.36).T)
    sensors(line, [(0, y) for y in np.linspace(-0.45, 0.45, 4)], [(-0.12, 0)] * 4)

    ray(compass, 90, "north")
    ray(compass, 90 - 110, "+x")
    ray(compass, 90 - 70, "source", SOURCE)
    sweep(compass, 90, -20, 0.3, "heading_deg = 110°", (-0.42, -0.1), HEADING)
    sweep(compass, 90, 20, 0.6, "bearing_deg = 70°", (0.62, 0.72), SOURCE)
    sweep(compass, -20, 20, 0.7, "doa_deg = 40°", (1.07, 0))

    arrow(side, (-0.7, 0), (1.1, 0), style="-")
    side.text(-0.7, -0.12, "the x–y plane")
    ray(side, 90, "+z")
    ray(side, 40, "source", SOURCE)
    sweep(side, 0, 40, 0.42, "elevation_deg = 40°", (0.93, 0.17))
    return figure


def box(axes, x, y, title, text, colour):
    style = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "0.6"}
    words = f"$\\mathbf{{{title}}}$\n{text}".replace(" ", "\\ ", title.count(" "))
    axes.text(x, y, words, ha="center", va="center", size=10, bbox=style, linespacing=1.5)


def flow():
    figure = Figure(figsize=(10, 4.6), dpi=100, layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 10), ylim=(0, 5))
    axes.set_axis_off()
    senders = {
        "A receiver": "kraken, GNU Radio",
        "Your program": "Publisher",
        "A stand\u2010in": "generate, replay",
        "A sound card": "--input audio:NAME",
    }
    readers = {
        "monitor, watch": "a web page, a terminal",
        "locate": "fixes, and a map of them",
        "listen": "one source's signal",
        "bridge": "TAK, KrakenSDR, ODAS",
        "Your program": "Subscriber",
    }
    for y, (title, text) in zip(np.linspace(4.2, 0.8, 4), senders.items(), strict=True):
        box(axes, 0.95, y, title, text, "#fdf0d5")
        arrow(axes, (1.9, y), (2.3, y), style="-")
    for y, (title, text) in zip(np.linspace(4.5, 0.5, 5), readers.items(), strict=True):
        box(axes, 8.8, y, title, text, "#dff3ea")
        arrow(axes, (7.2, y), (7.6, y))
    arrow(axes, (2.3, 0.8), (2.3, 4.2), style="-")
    arrow(axes, (7.2, 0.5), (7.2, 4.5), style="-")
    steps = (
        "1. Check each frame\n2. Filter to one band\n3. Cut into windows\n"
        "4. Count the sources, and\nfind their directions\n5. Track and separate\n"
        "(steps 2 and 5 on request)"
    )
    box(axes, 4.75, 2.5, "The node", steps, "#dcecf9")
    arrow(axes, (2.3, 2.5), (3.6, 2.5))
    arrow(axes, (5.9, 2.5), (7.2, 2.5))
    axes.text(2.95, 2.5, "frames\n\nport 5555", ha="center", va="center")
    axes.text(6.55, 2.5, "results\n\nport 5556", ha="center", va="center")
    return figure
