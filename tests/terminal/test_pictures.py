import re
from xml.etree import ElementTree

import numpy as np
import pytest

from wdsopt import Session
from wdsopt.formats.figures import INK, Figure, curve, marks
from wdsopt.inp.reader import read_inp
from wdsopt.network.drawing import positions
from wdsopt.rendering.canvas import figure_lines
from wdsopt.session.all_commands import new_session

PICTURES = [
    *(("shamir-1974", f"map {by} @peak") for by in ("pressure", "velocity", "size", "gradient")),
    *(("shamir-1974", f"plot {kind}") for kind in ("progress", "line", "contour diameter(1) head(1)@peak")),
    ("town", "map zoom L22"),
    ("town", "plot tanks"),
    ("town-calibration", "plot fit"),
]


@pytest.mark.parametrize(("file", "command"), PICTURES)
def test_each_picture_fits_in_plain_ascii_and_can_be_saved(file, command, here):
    session = Session(file)
    text = session.run(command).text
    assert text.isascii()
    assert 12 <= len(text.splitlines()) <= 22
    assert max(map(len, text.splitlines())) <= 80
    session.run(f"{command} save p.png")
    session.run(f"{command} save p.svg")
    assert (here / "p.png").read_bytes().startswith(b"\x89PNG")
    assert ElementTree.parse(here / "p.svg").getroot().tag.endswith("svg")


def test_the_map_marks_the_violated_nodes():
    assert set(re.findall(r"X(\d+)", Session().run("map @peak").text)) == {"2", "4", "6", "18", "20"}


def test_the_valley_narrows_as_the_multiplier_grows():
    def low_ground(multiplier):
        session = Session()
        session.run(f"set penalty {multiplier} diameter(21) 30 head(1)@peak 150")
        rows = session.run("plot contour diameter(1) head(1)@average").text.splitlines()[1:17]
        return sum(row[5:].count(".") + row[5:].count(":") for row in rows)

    assert low_ground(1e6) < 0.8 * low_ground(1e3)


def test_marks_and_lines_fall_where_the_axes_say():
    figure = Figure("t", [curve([0, 10], [0, 10], INK, "*"), marks([10], [0], INK, "X")], "x", "y")
    lines = [line.plain for line in figure_lines(figure, 40, 14, unicode=False, colour=False)]
    assert re.fullmatch(r"10 \+ +\*+", lines[1])
    assert re.fullmatch(r" 0 \+\*+ +X", lines[-3])
    assert lines[-1].endswith("10")


def test_a_network_without_coordinates_is_laid_out_by_its_links(root, write):
    network = read_inp(write("n.inp", (root / "networks/town.inp").read_text().partition("[COORDINATES]")[0]))
    place = positions(network)
    linked = np.linalg.norm(place[network.links.start] - place[network.links.end], axis=1)
    assert linked.max() < np.linalg.norm(place[:, None] - place, axis=2).mean() / 2


def figure_of(*lines):
    session = new_session()
    return [session.execute(line) for line in lines][-1].blocks[-1]


def test_a_contour_plot_has_the_boundaries_where_the_limits_are_just_met():
    fixed = "set diameter(21) 30 head(1)@peak 150 sizes at-end"
    figure, session = figure_of(fixed, "plot contour diameter(1) head(1)@average"), Session()
    session.run(fixed)
    boundaries = [layer for layer in figure.layers if ": met" in layer.label]
    assert {"head(6)@average: met above", "head(18)@peak: met right"} <= {layer.label for layer in boundaries}
    for layer in boundaries:
        for x, y in layer.points[::12, 0]:
            session.run(f"set diameter(1) {x} head(1)@average {y}")
            assert session.value(layer.label.partition(":")[0]) == pytest.approx(138, abs=0.05)
    ((x, y),) = next(layer.points for layer in figure.layers if layer.names == ("feasible",))
    assert session.run(f"set diameter(1) {x} head(1)@average {y}").data["violation"] == 0
    assert "No point of this plane" in Session().run("plot contour diameter(21) head(1)@average").text


@pytest.mark.parametrize("penalty", [1e3, 1e6])
def test_the_line_is_drawn_around_its_minimum(penalty):
    figure = figure_of(f"set penalty {penalty} sizes at-end diameter(1) 40 head(1) 150", "plot line")
    points = next(layer for layer in figure.layers if layer.label == "true F").points.reshape(-1, 2)
    (theta, lowest), (left, right, bottom, top) = points[points[:, 1].argmin()], figure.window
    assert 0.2 < (theta - left) / (right - left) < 0.95
    assert bottom < lowest
    assert points[0, 1] - lowest > 0.4 * (top - bottom)


def test_pressure_is_on_the_nodes_in_round_classes_that_break_at_the_limit():
    figure = figure_of("open town", "keep pressure min 42.5", "map")
    classes = {layer.label: layer for layer in figure.layers if layer.faint}
    assert not any(layer.is_lines for layer in classes.values())
    assert list(classes)[:2] == ["below 42.5", "42.5 to 45"]
    assert all(float(edge) % 5 == 0 for label in list(classes)[2:] for edge in re.findall(r"[\d.]+", label))
    low = Session("town").run("show nodes where pressure < 42.5 and pressure > 3.1 all").data["nodes"]
    assert len(classes["below 42.5"].points) == len(low)
    assert sum(len(layer.points) for layer in classes.values()) == 124
