"""The paper's mechanism on a constructed arm: the assist branch relieves an elbow in the trunk."""

import argparse
from pathlib import Path

import numpy as np
from common import write_table
from matplotlib.figure import Figure

import jcodesign

INPUTS = Path(__file__).parent
ELBOW = 1  # the trunk's second joint

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results", "studies", "trunk-elbow"))
    out = parser.parse_args().out
    jcodesign.configure()
    task = jcodesign.load_task(INPUTS / "trunk-elbow.toml")
    result = jcodesign.evaluate(task, jcodesign.load_design(INPUTS / "trunk-elbow.json"))
    result.save(out / "result", force=True)
    limit = task.catalogue.modules[result.design.trunk[ELBOW]].joints[0].max_torque
    cases = {"with the assist branch": result.loads, "without it": result.loads_without_assist}
    torques = {label: np.abs(loads.torque[:, ELBOW]) for label, loads in cases.items()}
    rows = [{"arm": k, "peak (Nm)": f"{t.max():.0f}", "limit": limit} for k, t in torques.items()]
    write_table(out / "table.md", rows)

    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    for label, torque in torques.items():
        axes.plot(task.reference.time, torque, label=label)
    axes.axhline(limit, color="black", linestyle="--", label="limit")
    axes.set(xlabel="time (s)", ylabel="torque at the trunk's elbow (Nm)", ylim=(0, None))
    axes.legend()
    figure.savefig(out / "torque.png", dpi=110)
