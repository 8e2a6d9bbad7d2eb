import numpy as np
import pytest

from tests.support.epanet import Epanet
from tests.support.field import hidden_groups
from wdsopt import Session


@pytest.fixture(params=["town", "net3", "c-town"])
def network(request, root):
    own = request.param == "town"
    return (root if own else request.getfixturevalue("corpus")) / "networks" / f"{request.param}.inp"


def calibrated(write, network, **options):
    text, truth, _, _ = hidden_groups(network, 6, (0.6, 1.0, 1.7), 30, **options)
    found = Session(write("p.yaml", text)).run("calibrate").data["parameters"]
    return [(found[f"roughness({name})"], value) for name, value in truth.items()]


def test_hidden_roughness_is_recovered_without_noise(network, write):
    for parameter, true in calibrated(write, network):
        assert parameter["fitted"] == pytest.approx(true, abs=0.5)


def test_with_noise_the_stated_errors_are_right(network, write):
    found = [pair for seed in range(8) for pair in calibrated(write, network, noise=0.02, seed=seed)]
    scores = np.array([(parameter["fitted"] - true) / parameter["standard_error"] for parameter, true in found])
    assert np.abs(scores).max() < 4
    assert 0.65 < np.sqrt(np.mean(scores**2)) < 1.35


def test_demands_and_a_source_head_are_fitted_and_exported(root, write, tmp_path):
    path = root / "networks/village.inp"
    with Epanet(path) as epanet:
        epanet.set_node("Hill", "elevation", 109)
        for name in "CF":
            epanet.set_node(name, "basedemand", 0.8 * epanet.node(name, "basedemand"))
        heads = {name: epanet.solve().node(name) for name in epanet.junctions}
    session = Session(path)
    session.run("vary head of Hill min 100 max 120 design")
    session.run("vary demand-factor of C F group east")
    session.run(
        "measurements "
        f"{write('m.csv', 'quantity,id,value' + ''.join(f'{chr(10)}head,{n},{h}' for n, h in heads.items()))}"
    )
    result = session.run(f"calibrate out {tmp_path / 'fitted.inp'}").data
    assert list(result["decisions"].values()) == pytest.approx([109, 0.8], abs=1e-4)
    assert result["residuals"][0]["rms_after"] < 1e-4 < result["residuals"][0]["rms_before"]
    with Epanet(tmp_path / "fitted.inp") as epanet:
        assert {name: epanet.solve().node(name) for name in heads} == pytest.approx(heads, abs=1e-3)


def test_it_names_what_the_data_cannot_tell_and_what_looks_wrong(root, write):
    field = (root / "networks/town-field.csv").read_text().splitlines()
    loading, quantity, node, value, sigma = field[5].split(",")
    field[5] = ",".join([loading, quantity, node, str(float(value) + 1.5), sigma])
    session = Session("town-calibration")
    session.run(f"measurements {write('m.csv', chr(10).join(field))}")
    session.run("vary roughness of tag:main except Suction Rising Import group main")
    session.run("vary roughness of Suction Rising Import")
    result = session.run("calibrate").data
    assert result["suspects"] == [f"pressure({node})@{loading}"]
    assert result["unseen"] == ["roughness(Import)"]  # behind a pump that is off
    assert result["confounded"] == [["roughness(Suction)", "roughness(Rising)"]]  # in series, with no gauge between
    assert result["parameters"]["roughness(Rising)"]["remark"] == "not determined"
