"""The paper's third study: drilling from four first guesses, and with single arms alone.

`--no-tipping-limit` is the paper's own setting, in which only the motors' torques are limited.
"""

from pathlib import Path

import numpy as np
from common import figures, first_guesses, options, plot_convergence, search, write_table
from matplotlib.figure import Figure

import jcodesign
from jcodesign import Result


def peaks(result: Result) -> dict[str, str]:
    """In Nm, with the assist branch and, in brackets, without it."""
    loads = [loads for loads in (result.loads, result.loads_without_assist) if loads]
    torque = [f"{np.abs(each.torque).max():.0f}" for each in loads]
    moment = [f"{each.mount_moment.max():.0f}" for each in loads]
    layout = "{} ({})" if len(loads) == 2 else "{}"
    return {"peak torque": layout.format(*torque), "peak mount moment": layout.format(*moment)}


def plot_loads(path: Path, result: Result) -> None:
    bare, time = result.loads_without_assist, result.task.reference.time
    assert bare is not None
    figure = Figure(figsize=(7, 3.4), layout="constrained")
    axes = figure.subplots()
    axes.plot(time, result.loads.mount_moment, label="with the assist branch")
    axes.plot(time, bare.mount_moment, label="without it")
    if np.isfinite(limit := result.task.limits.mount_moment):
        axes.axhline(limit, color="black", linestyle="--", label="limit")
    axes.set(xlabel="time (s)", ylabel="tipping moment on the mount (Nm)", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    parser = options(__doc__, "drilling")
    parser.add_argument("--no-tipping-limit", action="store_true")
    args = parser.parse_args()
    jcodesign.configure()
    task = jcodesign.load_task(
        "drilling", {"limits.mount_moment": np.inf} if args.no_tipping_limit else {}
    )
    args.out /= "no-tipping-limit" if args.no_tipping_limit else "tipping-limit"
    results = {
        f"guess {label}": search(args, f"guess {label}", task, start=guess, seed=seed)
        for seed, (label, guess) in enumerate(first_guesses(task).items())
    }
    results["single arms only"] = search(args, "single arms only", task, branches="single")
    write_table(
        args.out / "table.md", [{"run": k} | figures(r) | peaks(r) for k, r in results.items()]
    )
    plot_convergence(args.out / "convergence.png", {k: [r] for k, r in results.items()})
    if assisted := [r for r in results.values() if r.feasible and r.design.assist]:
        plot_loads(args.out / "loads.png", max(assisted, key=lambda r: r.metrics["score"]))
