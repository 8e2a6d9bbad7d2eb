"""`calibrate` beside SciPy's least_squares with finite differences on EPANET: python -m benchmarks.calibration

Both fit 100 roughness groups of kl to 300 exact pressures under each of three loadings, from C = 110.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares

from benchmarks.common import Goals, corpus, seconds
from tests.support.epanet import Epanet
from tests.support.field import hidden_groups
from wdsopt import Session

FACTORS, SENSORS = (0.6, 1.0, 1.5), 300


def main() -> int:
    path = corpus() / "networks/kl.inp"
    text, truth, groups, rows = hidden_groups(path, 100, FACTORS, SENSORS)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "fit.yaml").write_text(text)
        session = Session(Path(folder, "fit.yaml"))
    result, found = {}, []
    ours = seconds(lambda: result.update(session.run("calibrate").data))

    with Epanet(path, 1e-7) as epanet:
        measured, last = np.array([value for _, _, value in rows]), np.zeros(len(groups))
        at = [epanet.nodes[node] - 1 for _, node, _ in rows[:SENSORS]]

        def residuals(x: np.ndarray) -> np.ndarray:
            for members, value, old in zip(groups.values(), x, last, strict=True):
                for pipe in members if value != old else ():
                    epanet.set_link(pipe, "roughness", value)
            last[:], pressures = x, []
            for factor in FACTORS:
                epanet.set_demand_factor(factor)
                pressures.append(epanet.solve().all_nodes("pressure")[at])
            return (np.concatenate(pressures) - measured) / 0.01

        # SciPy's default step is lost in the noise of EPANET's iteration.
        peer = seconds(
            lambda: found.append(least_squares(residuals, np.full(100, 110.0), bounds=(40, 160), diff_step=1e-3))
        )
    true = np.array(list(truth.values()))
    errors = [np.abs(fitted - true).max() for fitted in (np.array(list(result["decisions"].values())), found[0].x)]
    measures = f"{ours:.2f} s against {peer:.2f} s; worst error in C {errors[0]:.1g} against {errors[1]:.1g}"
    goals = Goals()
    goals.at_least("Calibrating 100 parameters on kl, faster than the peer by", measures, peer / ours, 10, "x")
    return goals.missed


if __name__ == "__main__":
    sys.exit(main())
