"""The settings of `mpizo run`. Each is a flag, and a key of the job file.

A row here is all that a new setting needs: one named like a field of `Settings` is passed on.
"""

from typing import Any, NamedTuple

from mpizo.cli.values import (
    EXACT,
    FILES,
    FORMULAS,
    LOWER,
    MASK,
    NAME,
    NUMBER,
    SECONDS,
    SWITCH,
    TEXT,
    UPPER,
    VECTOR,
    WHOLE,
    Kind,
)
from mpizo.engine.settings import Settings
from mpizo.oracle.noise import NAMES as NOISES

DIM = 10
OBJECTIVE_KINDS = ("objective", "factory", "command", "problem")


class Option(NamedTuple):
    """A setting.

    Attributes:
        default: shown in the help and written into the resolved job, so that a later release
            with another default repeats the run.
        per_launch: it says how one launch goes and not what is solved, so no folder records it.
    """

    kind: Kind
    metavar: str
    help: str
    default: Any = None
    per_launch: bool = False


SECTIONS = {
    "Objective (by default a noisy built-in quadratic)": {
        "objective": Option(TEXT, "FILE.py:NAME", "f(x), the same on every agent. Or MODULE:NAME."),
        "factory": Option(
            TEXT, "FILE.py:NAME", "make(agent, agents) returns that agent's f(x). Or MODULE:NAME."
        ),
        "command": Option(
            TEXT,
            "TEXT",
            "A program whose last line of output is the value, or a JSON object of outputs. "
            "{x}, {agent}, {seed} and each "
            "named variable are filled in.",
        ),
        "problem": Option(NAME, "NAME", "Built in: quadratic, nonconvex, smooth or appendix."),
        "scenarios": Option(
            TEXT,
            "FILE",
            "A CSV table with a row for each scenario, dealt out to any number of agents. Its "
            "columns are placeholders of a command, and a factory may take the row as `scenario`.",
        ),
        "scenario_weight": Option(TEXT, "COLUMN", "Weight the mean over the scenarios by this."),
        "seeds": Option(
            NAME,
            "MODE",
            "Call f(x, seed). common: queries that are compared share a seed. fresh: each has its "
            "own, as a command's {seed} has by default.",
        ),
        "maximize": Option(SWITCH, "", "Find the highest value."),
        "vectorized": Option(SWITCH, "", "f takes an (m, d) array and returns m values."),
        "retries": Option(WHOLE, "N", "Further tries of a failed query.", Settings.retries),
        "timeout": Option(SECONDS, "TIME", "The limit for one query."),
        "workers": Option(WHOLE, "N", "Queries at once in each process; -1 for one a core."),
        "noise": Option(NAME, "NAME", f"Noise to add: {', '.join(NOISES)} or none."),
        "sigma": Option(
            NUMBER,
            "S",
            "The level of the added noise, which is gaussian by default. With two-point, your own "
            "objective and no --noise, it is that objective's level, and nothing is added.",
        ),
    },
    "Outputs and limits": {
        "cost": Option(
            TEXT,
            "FORMULA",
            "What to minimise, like 'volume + 10 * flood'. Default the output cost.",
        ),
        "constraints": Option(
            FORMULAS,
            "LIMIT",
            "Like 'peak <= 3', for every scenario, or 'mean(wait) <= 2'. Once or more.",
        ),
        "aggregate": Option(NAME, "NAME", "Minimise the scenarios' mean (default) or worst cost."),
    },
    "Calibration": {
        "residuals": Option(
            SWITCH, "", "The objective gives a vector of residuals. Fit it by least squares."
        ),
        "observations": Option(
            TEXT,
            "FILE",
            "Fit the table that a --command writes to this table of measurements. The path may "
            "hold {agent} or a column of the scenarios.",
        ),
    },
    "The files of a --command": {
        "model": Option(
            TEXT, "DIR", "Each query runs in a private copy of this folder, as you left it."
        ),
        "template": Option(
            FILES,
            "FILE",
            "An input file with placeholders. model.inp.in becomes model.inp. Once or more.",
        ),
        "output": Option(TEXT, "FILE", "The file that holds the value. Default stdout."),
        "pattern": Option(
            EXACT, "REGEX", "The value is the first group of its last match. Default the last line."
        ),
    },
    "Variables": {
        "x0": Option(VECTOR, "X,X,...", "The start. With --dim, one number serves all."),
        "warm_start": Option(
            TEXT, "DIR", "Begin at the answer of the run in DIR, with its scales and curvature."
        ),
        "dim": Option(WHOLE, "D", f"Their number. Default {DIM} for a built-in problem."),
        "lower": Option(LOWER, "X,X,...", "Hard lower bounds. One number serves all."),
        "upper": Option(UPPER, "X,X,...", "Hard upper bounds, likewise."),
        "log": Option(MASK, "B,B,...", "true or 1 to search by ratios. One entry serves all."),
        "integer": Option(MASK, "B,B,...", "true or 1 for whole numbers, likewise."),
    },
    "Method": {
        "budget": Option(WHOLE, "N", "The most queries of each agent.", 5_000),
        "tol": Option(NUMBER, "E", "Finish once the value is estimated to be this near the best."),
        "method": Option(
            NAME, "NAME", "auto, kernel, two-point, kernel-two-point or kiefer-wolfowitz.", "auto"
        ),
        "alpha": Option(NUMBER, "A", "The strong convexity of the mean objective."),
        "beta": Option(NUMBER, "B", "Its smoothness, for the kernel methods. Default 2."),
        "averaging": Option(NAME, "NAME", "For kernel: uniform (default) or weighted."),
        "lipschitz": Option(NUMBER, "L", "For two-point: the gradients' Lipschitz constant."),
        "step": Option(NUMBER, "ETA", "A constant step size in place of the schedule."),
        "radius": Option(NUMBER, "H", "A constant probe radius in place of the schedule."),
        "scale": Option(NUMBER, "C", "A factor on the probe radius. Default 1."),
        "seed": Option(WHOLE, "N", "By default one is drawn and reported."),
    },
    "Network": {
        "simulate": Option(WHOLE, "N", "Run N agents in this process, without MPI."),
        "graph": Option(TEXT, "NAME|FILE", "Default exponential. See `mpizo graph --help`."),
        "weights": Option(
            TEXT, "RULE|FILE", "metropolis (default), paper, best-constant, optimal or a matrix."
        ),
        "gamma": Option(NUMBER, "G", "The gamma of the paper's weights. Default 1."),
        "rounds": Option(WHOLE, "N", "Gossip rounds a step. Default 1; auto chooses its own."),
        "drop": Option(NUMBER, "P", "The probability that a link is down for a step."),
    },
    "Output and stopping": {
        "check": Option(
            SWITCH, "", "Make a few trial calls at the start, and no run.", per_launch=True
        ),
        "out": Option(TEXT, "DIR", "The folder for results and checkpoints.", per_launch=True),
        "resume": Option(
            SWITCH, "", "Continue from DIR's checkpoint, or start if it has none.", per_launch=True
        ),
        "accept_edits": Option(
            SWITCH, "", "Resume although the objective's files have changed.", per_launch=True
        ),
        "overwrite": Option(
            SWITCH, "", "Replace the results and checkpoints in DIR.", per_launch=True
        ),
        "log_queries": Option(
            SWITCH,
            "",
            "Record each call in DIR/queries, and never repeat it. The default for --command.",
        ),
        "checkpoint_every": Option(
            SECONDS, "TIME", f"Default {Settings.checkpoint_every:g} seconds."
        ),
        "max_time": Option(
            SECONDS, "TIME", "Stop early after this long: 90, 10m, 2h, 01:30:00.", per_launch=True
        ),
        "quiet": Option(SWITCH, "", "Show no progress.", per_launch=True),
    },
}
OPTIONS = {key: option for section in SECTIONS.values() for key, option in section.items()}


def flag(key: str) -> str:
    """Return a setting's flag."""
    return "--" + {"lipschitz": "L", "constraints": "constraint"}.get(key, key.replace("_", "-"))
