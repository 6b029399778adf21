"""The printed tables, plain or Markdown."""

from statistics import fmean, geometric_mean

FAR_BEHIND = 10  # times the best peer's gap
WORSE, MUCH_WORSE = 1 + 1e-9, 1.1  # gaps; the start's is 1, up to rounding


def render(rows, markdown):
    """Rows are dicts from a column's title to its text."""
    titles = list(dict.fromkeys(title for row in rows for title in row))
    lines = [titles, *([str(row.get(title, "-")) for title in titles] for row in rows)]
    if markdown:
        lines.insert(1, ["---"] * len(titles))
        return "\n".join("| " + " | ".join(line) + " |" for line in lines)
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _figure(number):
    return "-" if number is None else f"{number:.3g}"


def _share(values):
    known = [value for value in values if value is not None]
    return f"{fmean(known):.1%}" if known else "-"


def _above(runs, gap):
    worse = [run for run in runs if run.gap > gap]
    return f"{len(worse)} ({sum(not run.warned for run in worse)})"


def _trust(runs):
    finished = [run for run in runs if not run.crash]
    return {
        "runs": len(runs),
        "worse (silent)": _above(runs, WORSE),
        "by a tenth (silent)": _above(runs, MUCH_WORSE),
        "fun holds": _share(run.fun_holds for run in finished),
        "warned": _share(run.warned for run in finished),
        "covered": _share(run.covered for run in finished if not run.warned),
        "crashes": len(runs) - len(finished),
        "seconds": f"{sum(run.seconds for run in runs):.1f}",
    }


def peer_row(case):
    return {"case": case.name} | {name: _figure(gap) for name, gap in case.peer_gaps().items()}


def case_row(score):
    return {
        "case": score.name,
        "gap": _figure(score.gap),
        "worst gap": _figure(max(run.gap for run in score.runs)),
        "best peer": score.best or "-",
        "its gap": _figure(score.peers.get(score.best)),
        "ratio": _figure(score.ratio),
    } | _trust(score.runs)


def summary_row(label, scores):
    row = {"suite": label, "gap": _figure(geometric_mean(score.gap for score in scores))}
    if rated := [score for score in scores if score.ratio is not None]:
        worst = max(rated, key=lambda score: score.ratio)
        row["ratio"] = _figure(geometric_mean(score.ratio for score in rated))
        row[f"over {FAR_BEHIND}x"] = _share(score.ratio > FAR_BEHIND for score in rated)
        row["worst"] = f"{_figure(worst.ratio)} {worst.name}"
    return row | _trust([run for score in scores for run in score.runs])


def notes(label, scores):
    crashes = [(score.name, run) for score in scores for run in score.runs if run.crash]
    if crashes:
        name, run = crashes[0]
        yield f"{label}: the first crash was on {name}, seed {run.seed}: {run.crash}"
    if missing := sum(score.missing for score in scores):
        yield f"{label}: provisional, as {missing} peer runs are missing"
