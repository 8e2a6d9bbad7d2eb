import pytest

from tests.support.epanet import Epanet
from tests.support.networks import ELEMENTS, framed, random_network
from wdsopt import InputError, Session, ceilings
from wdsopt.inp.export import exported
from wdsopt.inp.reader import read_inp


def heads(path):
    return {name: node["head"] for name, node in Session(path).run("solve").data["loadings"][0]["nodes"].items()}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 B C 500", "3 B Q 500", "there is no node Q"),
        ("3 B C 500", "2 B C 500", "link 2 is already defined on line 14"),
        ("C 8 15", "B 8 15", "node B is already defined on line 4"),
        ("3 B C 500", "3 B C -500", "length of pipe 3 must be above 0"),
        ("3 B C 500", "3 B C nan", "must be a finite number, not 'nan'"),
        ("3 B C 500", "3 B C 1_000", "must be a finite number"),
        ("C 8 15", "C 8,5 15", "use a decimal point"),
        ("3 B C 500 150 120", "3 B", "needs ID, start node, end node"),
        ("3 B C", "3 B B", "starts and ends at node B"),
        ("C 8 15", "C 8 15 day", "there is no pattern day"),
        ("[PIPES]", "[PIPS]", r"did you mean PIPES\?"),
        ("Units LPS", "Units LSP", "unknown flow unit LSP"),
        ("Units LPS", "Untis LPS", r"did you mean UNITS\?"),
        ("5 D C 400 150 120", "5 D C 400 150 120 0 Shut", "unknown pipe status Shut"),
    ],
)
def test_a_fault_names_file_line_and_cause(old, new, message, write):
    text = framed()
    line = text[: text.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=rf"n\.inp:{line}: .*{message}"):
        read_inp(write("n.inp", text.replace(old, new)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no network here"),
        ("[JUNCTIONS]\nA 0\nB 0\n[PIPES]\n1 A B 1 1 1", "no source of water"),
        (framed() + "[TANKS]\nT 0 1 0 3 5 0 v\n[CURVES]\nv 0 90\nv 3 10", "volumes of curve v must rise"),
        (framed() + "[TANKS]\nT 0 4 0 3 5", "must lie between 0 and 3"),
        (framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 0 5\nk 9 7"), "fall as the flow rises"),
        (framed("[VALVES]\n8 B S 100 PRV 5"), "cannot regulate S"),
        (framed() + "[RULES]\nRULE 1\nTHEN PIPE 1 STATUS IS OPEN", "THEN is out of place"),
        (framed() + "[CONTROLS]\nLINK 1 OPEN AT NOON", "a control reads"),
        (b"PK\x03\x04", "not a text file"),
    ],
)
def test_networks_that_cannot_work_are_explained(text, message, write):
    with pytest.raises(InputError, match=message):
        read_inp(write("n.inp", text))


def test_several_faults_come_at_once(write):
    with pytest.raises(InputError) as raised:
        read_inp(write("n.inp", framed().replace("C 8 15", "C x 15").replace("3 B C", "3 B Q").replace("LPS", "X")))
    assert len(raised.value.faults) == 3


def test_sizes_past_the_limits_are_refused(write, monkeypatch):
    path = write("big.inp", "")
    with path.open("wb") as file:
        file.truncate(ceilings.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the 200 MB"):
        read_inp(path)
    monkeypatch.setattr(ceilings, "ELEMENTS", 12)
    with pytest.raises(InputError, match="more than 12 nodes and links"):
        read_inp(write("n.inp", framed()))


def test_map_data_for_missing_elements_only_warns(write):
    with pytest.warns(UserWarning, match=r"n\.inp:\d+: 1 line.* \[COORDINATES\]"):
        assert heads(write("n.inp", framed() + "[COORDINATES]\nGone 1 2")) == heads(write("m.inp", framed()))


@pytest.mark.parametrize(
    ("old_style", "modern"),
    [
        (framed("[PUMPS]\n8 B E 30 40"), framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 40 30")),
        (framed("[PUMPS]\n8 B E 45 32 40 10 70"), framed("[PUMPS]\n8 B E HEAD k\n[CURVES]\nk 0 45\nk 40 32\nk 70 10")),
        (framed().replace("Units LPS", "UNIT SI"), framed()),
        (framed() + "[STATUS]\n4 5 Closed", framed() + "[STATUS]\n4 Closed\n5 Closed"),
        (framed().replace("[RESERVOIRS]", "[TANKS]") + "[END]\nrubbish\0\0", framed()),
    ],
)
def test_older_spellings_are_read_and_written_for_both_epanets(old_style, modern, write):
    path = write("old.inp", old_style)
    expected = heads(write("modern.inp", modern))
    assert heads(path) == expected
    written = write("written.inp", exported(read_inp(path)).content)
    assert b" SI" not in written.read_bytes()
    assert ("[PUMPS]" in modern) == (b"8 B E HEAD" in written.read_bytes())
    assert heads(written) == pytest.approx(expected)


@pytest.mark.parametrize("text", [*ELEMENTS.values(), *(random_network(seed, 24) for seed in range(5))])
def test_read_write_read_changes_nothing(text, write):
    assert exported(read_inp(write("n.inp", text))).content == text.encode()


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(("encoding", "name"), [("cp1252", "Müller"), ("utf-8", "水厂"), ("gbk", "水厂")])
def test_an_edit_rewrites_one_field_and_keeps_the_encoding(encoding, name, root, write, tmp_path):
    text = (root / "networks/village.inp").read_text().replace("Hill ", f"{name} ").replace("\n", "\r\n")
    text = text.replace("[OPTIONS]", f"[QUALITY]\r\n A 0.5 ;{name}\r\n[OPTIONS]")
    session = Session()
    session.run(f"open {write(f'{name} net.inp', text.encode(encoding))}" + " encoding gbk" * (encoding == "gbk"))
    assert session.value(f"head({name})") == pytest.approx(112)
    session.run("set diameter(8) 250")
    session.run(f"export {tmp_path / 'out.inp'}")
    assert (tmp_path / "out.inp").read_bytes() == text.replace("700     100 ", "700     250 ").encode(encoding)


def test_every_edit_and_decision_reaches_epanet(tmp_path):
    session = Session("town")
    for command in (
        "set roughness(P9) 70 length(P4) 900 minor-loss(P6) 12 status(P3) closed elevation(L7) 20 demand(L8) 9",
        "set level(Tower) 4 head(Wells) 26 setting(North) 36 minor-loss(South) 3 status(Booster) open",
        "loading day demand_factor 2 demands Link=5 closed P80 settings South=33",
        "loading late time 15:00 heads H5=97",
        "vary capacity of Duty min 0.5 max 2 start 1.3",
        "vary speed of Assist min 0.8 max 1.2 start 1.1",
        "vary diameter of P2 min 50 max 300 start 222",
    ):
        session.run(command)
    for loading in ("day", "late"):
        session.run(f"export {tmp_path / loading}.inp @{loading}")
        with Epanet(tmp_path / f"{loading}.inp") as epanet:
            epanet.solve()
            for name in epanet.nodes:
                assert epanet.node(name) == pytest.approx(session.value(f"head({name})@{loading}"), abs=2e-3), name


def test_a_control_on_a_gpv_survives_writing(write, tmp_path):
    session = Session(write("n.inp", ELEMENTS["gpv"] + "[CONTROLS]\nLINK 8 CLOSED AT TIME 0\n"))
    session.run("set diameter(1) 280")
    session.run(f"export {tmp_path / 'out.inp'}")
    with Epanet(tmp_path / "out.inp") as epanet:
        assert epanet.solve().link("8") == 0
