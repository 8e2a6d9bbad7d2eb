"""Each kind of file, as Windows, spreadsheets and people save it."""

import codecs
import re
import shutil

import pytest

from wdsopt import InputError, Session

pytestmark = pytest.mark.filterwarnings("ignore:.*not UTF-8")

FORMS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing space, no last line end": lambda text: text.replace("\n", " \t\n").rstrip().encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
FILES = {
    "village.inp": "open village-design.yaml",
    "village-design.yaml": "open village-design.yaml",
    "village-prices.csv": "open village-design.yaml",
    "town-field.csv": "open town-calibration.yaml",
    "run.wds": "source run.wds",
}


@pytest.fixture
def folder(root, tmp_path, monkeypatch):
    copy = shutil.copytree(root / "networks", tmp_path / "mes réseaux")
    (copy / "run.wds").write_text("# é\nopen village-design.yaml\nstep 2\n", "utf-8")
    for name in ("town.inp", "town-field.csv", "village.inp"):
        (copy / name).write_text(
            (copy / name).read_text().replace("L22", "Lé22" if "town" in name else "").replace("Hill", "Côte"), "utf-8"
        )
    (copy / "town-calibration.yaml").write_text(
        (copy / "town-calibration.yaml").read_text().replace("L22", "Lé22"), "utf-8"
    )
    monkeypatch.chdir(copy)
    return copy


def outcome(command):
    session = Session()
    session.run(command)
    return session.summary()


def same_after(folder, name, change):
    clean = outcome(FILES[name])
    changed = change((folder / name).read_text("utf-8"))
    (folder / name).write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    found = outcome(FILES[name])
    assert found["decisions"] == pytest.approx(clean["decisions"])
    assert (found["objective"], found["penalty"]) == pytest.approx((clean["objective"], clean["penalty"]), rel=1e-5)


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("form", FORMS)
def test_encodings_and_line_ends(name, form, folder):
    same_after(folder, name, FORMS[form])


def rows_in(scale_size, scale_cost, header):
    def converted(text):
        rows = (line.split(",") for line in text.splitlines()[1:])
        return header + "".join(f"\n{float(size) * scale_size!r},{float(cost) * scale_cost!r}" for size, cost in rows)

    return converted


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("village.inp", lambda text: re.sub(r"\[\w+\]|Units|LPS|Headloss", lambda word: word[0].swapcase(), text)),
        ("village.inp", lambda text: re.sub(" +", "\t", text)),
        (
            "village-design.yaml",
            lambda text: re.sub(r"(vary|keep|limits|min|network):|pressure", lambda word: word[0].upper(), text),
        ),
        ("village-design.yaml", lambda text: text.replace("  sizes", "\tsizes").replace(": ", ":\t")),
        ("village-design.yaml", lambda text: text.replace("village.inp", r"..\mes réseaux\village.inp")),
        ("run.wds", lambda text: text.replace("open ", "OPEN\t").replace("step", "  Step")),
        ("run.wds", lambda text: text.replace("village-", "../mes réseaux/village-")),
        ("village-prices.csv", lambda text: "Prices, 2026\n,\n" + text.upper() + ",\n,\n"),
        ("village-prices.csv", lambda text: "sep=;\n" + re.sub(r",(\d+)", r";\1,00 €", text).replace(",C", ";C")),
        ("village-prices.csv", lambda text: re.sub(r"[^,\n]+", lambda cell: f'"{cell[0]}"', text).replace(",", "\t")),
        ("village-prices.csv", rows_in(1 / 25.4, 0.3048, "Diameter [in],Price ($/ft)")),
        ("village-prices.csv", rows_in(1e-3, 1e3, "diameter_m,cost per km")),
        ("village-prices.csv", rows_in(1, 0.3048, "Size,Cost/foot")),
        ("town-field.csv", lambda text: text.replace(",", ";").replace(".", ",")),
        (
            "town-field.csv",
            lambda text: "\n".join(",".join(["note", *line.split(",")[::-1]]) for line in text.splitlines()),
        ),
    ],
)
def test_keywords_separators_and_units(name, change, folder):
    same_after(folder, name, change)


def test_measurements_in_other_units_are_converted(here, write):
    session = Session("village")
    write("m.csv", "Quantity,ID,Value,Unit\npressure,F,1.5,bar\nflow,1,360,m3/h\nhead,A,328.084,ft\n")
    session.run("measurements m.csv")
    measured = {row["measurement"]: row["measured"] for row in session.run("show residuals").data["residuals"]}
    assert measured == pytest.approx({"pressure(F)": 15.30, "flow(1)": 100, "head(A)": 100}, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("diameter;cost\n100;1.250\n150;2.400", "c.csv:2: 1.250 could be a decimal or thousands"),
        ('diameter,cost\n100,"1,250"', "c.csv:2: 1,250 could be"),
        ("diameter,cost\n100,45,5", "c.csv:2: more cells than the header"),
        ("diameter (furlong),cost\n100,45", "c.csv:1: 'furlong' is not a unit of length"),
        ("diameter,cost,roughnes\n100,45,1", r"c.csv:1: .* did you mean roughness\?"),
        ("diameter,cost\n#DIV/0!,45\n150,68", "c.csv:2: diameter must be a finite number"),
        ("100,45\n150,68", "no header row"),
        ("diameter,cost\n", "empty below its header"),
        ("diameter,cost\n100,\n", "c.csv:2: .* needs cost"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_never_guessed(text, message, here, write):
    write("c.csv", text)
    with pytest.raises(InputError, match=message):
        Session("village").run("catalog sizes c.csv")


def test_a_decimal_mark_shown_elsewhere_settles_thousands(here, write):
    write("c.csv", "diameter;cost\n100;45,5\n1.000;1.250,5")
    rows = Session("village").run("catalog sizes c.csv").data["catalog"]
    assert [(row["diameter"], row["cost"]) for row in rows] == [(100, 45.5), (1000, 1250.5)]
