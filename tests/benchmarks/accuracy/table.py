"""The printed tables, plain or Markdown."""

from statistics import fmean, geometric_mean

from .peers import PEERS

AUTO_COLUMNS = ["Auto", "best peer", "its error", "ratio", "covered", "seconds"]
PEER_COLUMNS = [peer.name for peer in PEERS]


def _line(name, cells, notes, markdown):
    if markdown:
        return "| " + " | ".join([name, *cells, notes]) + " |"
    return f"{name:<36}{''.join(f'{cell:>10}' for cell in cells)}  {notes}".rstrip()


def _figure(number, form=".2e"):
    return "-" if number is None else format(number, form)


def header(columns, markdown):
    line = _line("case", columns, "notes", markdown)
    return f"{line}\n{_line('---', ['---:'] * len(columns), '---', True)}" if markdown else line


def _notes(score):
    notes = []
    if score.crashes:
        notes.append(f"CRASHED {len(score.crashes)}x ({score.crashes[0]})")
    if score.failures:
        notes.append(f"no success {len(score.failures)}x ({score.failures[0]})")
    if score.missing:
        notes.append(f"{score.missing} peer runs missing")
    return " ".join("; ".join(notes).replace("|", "/").split())


def peer_row(score, markdown):
    cells = [_figure(score.peers.get(name)) for name in PEER_COLUMNS]
    return _line(score.name, cells, _notes(score), markdown)


def auto_row(score, markdown):
    cells = [
        _figure(score.error),
        score.best or "-",
        _figure(score.peers.get(score.best)),
        _figure(score.ratio, ".3g"),
        f"{fmean(score.covered):.0%}",
        f"{score.seconds:.1f}",
    ]
    return _line(score.name, cells, _notes(score), markdown)


def summary(scores):
    """Lines for the whole suite. Every case weighs the same, in the coverage too."""
    rated = [score for score in scores if score.ratio is not None]
    groups = {
        "all": rated,
        "quadratic": [score for score in rated if score.quadratic],
        "non-quadratic": [score for score in rated if not score.quadratic],
    }
    for label, group in groups.items():
        if group:
            mean = geometric_mean(score.ratio for score in group)
            verdict = f"{1 / mean:.1f} times less" if mean < 1 else f"{mean:.1f} times more"
            yield f"Geometric mean ratio, {label} ({len(group)}): {mean:.3g}, or {verdict} error"
    if rated:
        worst = max(rated, key=lambda score: score.ratio)
        yield f"Worst ratio: {worst.ratio:.3g} on {worst.name}"
        yield f"Cases lost: {sum(score.ratio > 1 for score in rated)} of {len(rated)}"
    yield f"Within 1.96 stderr: {fmean(fmean(score.covered) for score in scores):.1%}"
    if crashed := sum(bool(score.crashes) for score in scores):
        yield f"Cases with a crash, counted as losses: {crashed}"
    if missing := sum(score.missing for score in scores):
        yield f"Provisional: {missing} peer runs are missing"


def fewer_seeds(cases, seeds):
    for peer in PEERS:
        for count in sorted({peer.seeds(case, seeds) for case in cases} - {seeds}):
            names = [case.name for case in cases if peer.seeds(case, seeds) == count]
            where = "every case" if len(names) == len(cases) else ", ".join(names)
            yield f"{peer.name} has {count} of the {seeds} seeds on {where}"
