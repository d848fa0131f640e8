"""How long bounds and optimisations take."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from benchmarks.direct_bounds import direct_ratio
from benchmarks.tools import median_seconds, peak_megabytes, table
from nmrdash import Experiment, Schedule, crlb, pyruvate_experiment
from nmrdash.studies import design

Task = Callable[[], object]


def whole_jacobian(experiment: Experiment) -> np.ndarray:
    """The bounds from the Jacobian of all samples, by forward differences."""
    signal, columns = experiment.signal(), []
    for parameters in (experiment.parameters, experiment.lines.parameters):
        for name in (parameters.names[position] for position in parameters.free):
            moved = experiment.with_values({name: experiment.truth[name] + 1e-7})
            columns.append(((moved.signal() - signal) / 1e-7).view(float).ravel())
    jacobian = np.array(columns)
    return np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))


def numerical_search(experiment: Experiment) -> object:
    """SciPy's L-BFGS-B on `crlb`, with numerical gradients."""
    times = experiment.model.schedule.axis

    def cost(flips: np.ndarray) -> float:
        return np.log(crlb(experiment.rescheduled(Schedule(times, flips)), 1.0).sd["k_lactate"])

    start = np.full(len(times), 10.0)
    return minimize(cost, start, bounds=[(1, 90)] * len(times), options={"maxfun": 3000})


def computations() -> str:
    distances, pyruvate = np.linspace(0.3, 3, 100), pyruvate_experiment(flip_deg=10.0)

    def curves(peaks: design.TwoPeaks) -> tuple[Task, Task]:
        return (
            lambda: design.compare_approaches(peaks, distance=distances),
            lambda: [direct_ratio(peaks.replace(distance=d)) for d in distances],
        )

    pairs = {
        "100-point ratio curve, multi-echo": curves(design.TwoPeaks("mte")),
        "100-point ratio curve, fMRS": curves(design.TwoPeaks("fmrs", delta_a=1e-4)),
        "Bounds of the pyruvate preset": (
            lambda: crlb(pyruvate, 1.0),
            lambda: whole_jacobian(pyruvate),
        ),
    }
    rows = [
        [label, *(f"{1e3 * median_seconds(f, 5):.1f} ms, {peak_megabytes(f):.1f} MB" for f in pair)]
        for label, pair in pairs.items()
    ]
    ours = median_seconds(lambda: design.optimise(pyruvate, 1.0, "k_lactate"), 3)
    theirs = median_seconds(lambda: numerical_search(pyruvate), 1, warm=False)
    rows.append(["Optimising 59 flip angles", f"{ours:.2f} s", f"{theirs:.1f} s"])
    return (
        "The baseline is plain NumPy with every Jacobian formed and, for the search, SciPy's "
        "L-BFGS-B on `crlb` with numerical gradients, stopped after 3000 evaluations.\n\n"
        + table(["Task", "nmrdash", "Baseline"], rows)
    )


def searches() -> str:
    pyruvate, plan, limits = design.plan("pyruvate"), design.plan, design.Limits
    tasks: dict[str, Task] = {
        "16 echo times for two overlapping peaks": lambda: design.optimise(
            plan("mte"), 1.0, limits=limits(16)
        ),
        "Recovery delays, and 4 to 30 frames, within 60 s": lambda: design.optimise(
            plan("recovery"), 1.0, limits=limits((4, 30), 60, 3)
        ),
        "The timing of a block": lambda: design.optimise(plan("block"), 1.0),
        "236 flip angles and TR": lambda: design.optimise(
            pyruvate, 1.0, "k_lactate", ["flip-by-both", "tr"]
        ),
        "59 flip angles, robust over a range of the rate": lambda: design.optimise(
            pyruvate, 1.0, "k_lactate", uncertain={"k_lactate": (0.01, 0.04)}
        ),
    }
    rows = [[label, f"{median_seconds(task, 1, warm=False):.2f}"] for label, task in tasks.items()]
    return table(["Optimisation", "Seconds"], rows)


def run() -> str:
    return "\n\n".join(["## Speed of experiment design", computations(), searches()])
