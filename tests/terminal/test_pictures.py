import re
from xml.etree import ElementTree

import numpy as np
import pytest

from wdsopt import Session
from wdsopt.formats.figures import INK, Figure, curve, marks
from wdsopt.formats.inp.reader import read_inp
from wdsopt.network.drawing import positions
from wdsopt.rendering.canvas import figure_lines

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
