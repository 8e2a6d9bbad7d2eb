"""The example of the paper. The expected values are its own, recomputed with an independent dense solver."""

import pytest

from wdsopt import Session

DECISIONS = ("diameter(1)", "diameter(21)", "head(1)@average", "head(1)@peak")


def at(*values):
    session = Session()
    session.run("set " + " ".join(f"{name} {value}" for name, value in zip(DECISIONS, values, strict=True)))
    return session


@pytest.mark.parametrize(
    ("name", "expected", "within"),
    [
        ("supply(1)@average", 21110.0, 0.05),
        ("supply(5)@average", 6613.0, 0.05),
        ("head(20)@average", 141.565, 5e-4),
        ("supply(1)@peak", 30787.2, 0.05),
        ("supply(5)@peak", 10247.6, 0.05),
        ("head(20)@peak", 136.313, 5e-4),
        ("capital_cost", 92026.9, 0.05),
        ("objective", 728046.7, 0.05),
        ("penalty", 207.5, 0.05),
        *(
            (f"cost-gradient({name})", slope, 0.05)
            for name, slope in zip(DECISIONS, (4589.0, 1650.0, 6474.4, 1270.8), strict=True)
        ),
    ],
)
def test_the_start(name, expected, within):
    assert Session().value(name) == pytest.approx(expected, abs=within)


def test_the_corner():
    session = at(10, 10, 138, 138)
    assert session.value("capital_cost") == pytest.approx(28731.8, abs=0.05)
    assert session.value("objective") == pytest.approx(584640.6, abs=0.05)
    assert session.value("total") == pytest.approx(606231, abs=0.5)
    assert [session.value(f"head(2)@{name}") for name in ("average", "peak")] == pytest.approx(
        [121.20, 98.00], abs=0.005
    )


@pytest.mark.parametrize(
    "start", [(28, 18, 146.45, 146.45), (40, 30, 150, 150), (16, 30, 139, 150), (36, 10, 150, 138), (22, 22, 144, 141)]
)
def test_the_search_reaches_the_corner_in_under_ten_steps(start):
    session = at(*start)
    session.run("set growth 1")
    result = session.run("run").data
    assert list(result["decisions"].values()) == [10, 10, 138, 138]
    assert 0 < result["iterations"] < 10
    assert "projected gradient is zero" in result["stopped"]


def test_optimize_finds_the_feasible_optimum():
    result = Session().run("optimize workers 1").data
    assert result["feasible"]
    assert result["objective"] == pytest.approx(745743.8, abs=0.1)
    assert list(result["decisions"].values()) == pytest.approx([34, 30, 141.1986, 149.4649], abs=1e-3)
    assert "no better design" in result["stopped"]
