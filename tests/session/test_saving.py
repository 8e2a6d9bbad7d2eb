"""What `save` writes, `open` opens."""

import pytest

from wdsopt import InputError, Session, ceilings

SPUR = "[RESERVOIRS]\nS 45\n[JUNCTIONS]\n{0} 5 0\n[PIPES]\n{0} S {0} 250 100 120\n[OPTIONS]\nUnits LPS\n"


@pytest.mark.parametrize(("ceiling", "most"), [("YAML_VALUES", 100), ("YAML_BYTES", 600)])
def test_readings_beyond_a_problem_files_limits_go_beside_it(ceiling, most, here, write, monkeypatch):
    write("spur.inp", SPUR.format("N"))
    write("log.csv", "time,pressure(N)\n" + "".join(f"{hour}:00,{40 + hour % 3}\n" for hour in range(60)))
    theirs = write("p-measurements.json", "theirs")
    session = Session("spur.inp")
    with pytest.warns(UserWarning, match="period"):
        session.run("measurements log.csv")
    monkeypatch.setattr(ceilings, ceiling, most)
    for _ in range(2):
        assert "p-measurements-2.json" in session.run("save p.yaml --force").text
    assert Session("p.yaml").value("objective") == pytest.approx(20 * (0 + 1 + 4))  # nothing flows, so it has 40 m
    assert (theirs.read_text(), len(list(here.iterdir()))) == ("theirs", 5)


@pytest.mark.parametrize("name", ["a\xa0b", "a\u2028b", "1e-07", "<<", "*", "\x7f"])
def test_odd_names_open_again(name, here, write):
    session = Session(write("spur.inp", SPUR.format(name)))
    for line in (f'catalog "{name}" 100=2 150=3', f'vary diameter of all catalog "{name}"', "set diameter(*) 150"):
        session.run(line)
    session.run("save p.yaml")
    assert Session("p.yaml").summary()["decisions"] == {f"diameter({name})": 150}


def test_a_code_page_and_a_folder_named_like_a_home_are_kept(here, write):
    (here / "~").mkdir()
    write("~/spur.inp", SPUR.format("Łąka").encode("cp1250"))
    write("first.yaml", "network: ./~/spur.inp\n")
    session = Session()
    for line in ("open first.yaml encoding cp1250", "set elevation(Łąka) 7", "save p.yaml"):
        session.run(line)
    assert Session("p.yaml").value("pressure(Łąka)") == pytest.approx(38)


@pytest.mark.parametrize(
    ("name", "ceiling", "most"),
    [("p.yaml", "YAML_DEPTH", 1), ("p.yaml", "YAML_BYTES", 9), ("p.wdsopt", "FILE_BYTES", 9)],
)
def test_what_would_not_open_is_not_written(name, ceiling, most, here, monkeypatch):
    session = Session("village-design")
    monkeypatch.setattr(ceilings, ceiling, most)
    with pytest.raises(InputError, match="`save FILE"):
        session.run(f"save {name}")
    assert list(here.iterdir()) == []


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.json", '{"elevation(N)": ', r"a\.json:1: not valid JSON"),
        ("a.json", "[" * 99 + "]" * 99, "nested too deep"),
        ("a.txt", "{}", r"p\.yaml:2: !include takes the name of a \.json"),
    ],
)
def test_a_bad_included_file_is_refused(name, content, message, write):
    write("spur.inp", SPUR.format("N"))
    write(name, content)
    with pytest.raises(InputError, match=message):
        Session(write("p.yaml", f"network: spur.inp\nset: !include {name}\n"))
