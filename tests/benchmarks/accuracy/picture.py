"""A chart of Auto's error over the best peer's, case by case."""

from matplotlib.figure import Figure


def draw(scores, path):
    rated = sorted((score for score in scores if score.ratio), key=lambda score: score.ratio)
    figure = Figure(figsize=(7.5, 0.2 * len(rated) + 0.9), layout="constrained")
    axes = figure.subplots()
    for quadratic, label, colour in (True, "quadratic", "#0072b2"), (False, "other", "#e69f00"):
        rows = [row for row, score in enumerate(rated) if score.quadratic == quadratic]
        axes.barh(rows, [rated[row].ratio - 1 for row in rows], left=1, color=colour, label=label)
    names = [score.name.split("/") for score in rated]
    axes.set_yticks(range(len(rated)), [f"{name[0]}, {name[-1]} noise" for name in names], size=8)
    axes.set(xscale="log", ylim=(len(rated) - 0.4, -0.6))
    axes.set_xlim(min(rated[0].ratio, 1) / 2, max(rated[-1].ratio, 1) * 3)
    axes.set_xlabel("Auto's error over the best peer's (left of the line is better)")
    axes.axvline(1, color="black", linewidth=1)
    axes.grid(axis="x", alpha=0.3)
    axes.legend(loc="lower left", title="objective")
    figure.savefig(path, dpi=110)
