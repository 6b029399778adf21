"""What a comparison prints."""

from dataclasses import dataclass
from statistics import fmean, geometric_mean, median

from ..outside.table import FAR_BEHIND, MUCH_WORSE

SUITE_SLACK = 1.15  # A suite's ratio varies by about this much between sets of seeds.
CASE_SLACK = 3.0  # Likewise a case's.
GOOD = 0.02  # A run with a smaller gap needs no warning.


@dataclass(frozen=True)
class Pair:
    """One case's runs with each version, and the best peer's gap if there is one."""

    name: str
    old: list
    new: list
    peer: float | None

    @property
    def ratio(self):
        return _gap(self.new) / _gap(self.old)


def _gap(runs):
    return median(run.gap for run in runs)


def _share(values):
    known = [value for value in values if value is not None]
    return f"{fmean(known):.1%}" if known else "-"


def _silent(runs):
    return sum(run.gap > MUCH_WORSE and not run.warned for run in runs)


def _figures(pairs, side):
    runs = [run for pair in pairs for run in getattr(pair, side)]
    rated = [_gap(getattr(pair, side)) / pair.peer for pair in pairs if pair.peer]
    return {
        "over best peer": f"{geometric_mean(rated):.3g}" if rated else "-",
        f"over {FAR_BEHIND}x": _share(ratio > FAR_BEHIND for ratio in rated),
        "good runs warned": _share(run.warned for run in runs if run.gap <= GOOD),
        "covered": _share(run.covered for run in runs),
        "silently worse": _silent(runs),
        "crashes": sum(bool(run.crash) for run in runs),
        "seconds": f"{sum(run.seconds for run in runs):.0f}",
    }


def _worst(pairs):
    return geometric_mean(
        max(run.gap for run in pair.new) / max(run.gap for run in pair.old) for pair in pairs
    )


def suite_row(suite, pairs):
    old, new = (_figures(pairs, side) for side in ("old", "new"))
    ratio = geometric_mean(pair.ratio for pair in pairs)
    changes = {title: f"{old[title]} -> {new[title]}".replace("- -> -", "-") for title in old}
    return {"suite": suite, "median": f"{ratio:.3g}", "worst run": f"{_worst(pairs):.3g}"} | changes


def case_row(pair):
    return {
        "case": pair.name,
        "old gap": f"{_gap(pair.old):.2g}",
        "new gap": f"{_gap(pair.new):.2g}",
        "ratio": f"{pair.ratio:.3g}",
        "new worst": f"{max(run.gap for run in pair.new):.2g}",
        "best peer": f"{pair.peer:.2g}" if pair.peer else "-",
        "warned": _share(run.warned for run in pair.new),
        "covered": _share(run.covered for run in pair.new),
    }


def faults(suite, pairs):
    """Yield what should keep a change from landing."""
    if (ratio := geometric_mean(pair.ratio for pair in pairs)) > SUITE_SLACK:
        yield f"{suite} is {ratio:.3g} times worse"
    for pair in pairs:
        for run in pair.new:
            if run.crash:
                yield f"{suite}, {pair.name}, seed {run.seed} crashed: {run.crash}"
            elif _silent([run]):
                yield f"{suite}, {pair.name}, seed {run.seed} ended above its start with no warning"


def worse_cases(suite, pairs):
    worse = sorted((p for p in pairs if p.ratio > CASE_SLACK), key=lambda pair: -pair.ratio)
    return [{"suite": suite} | case_row(pair) for pair in worse]
