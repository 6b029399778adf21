"""The program that a job with a command describes."""

import math
import os
from pathlib import Path

from mpizo.cli.resolved import Resolved
from mpizo.errors import InputError
from mpizo.oracle.values import RESIDUALS
from mpizo.programs.model import Model
from mpizo.programs.output import Reader, Readers, Source
from mpizo.programs.program import Program
from mpizo.programs.template import Template


def describe_program(job: Resolved, out: str | None, in_paths: set[str]) -> Program:
    """Return the program. `in_paths` has the placeholders in the path of the observations."""
    values, integer = job.values, job.each("integer", False)
    bounds = zip(job.each("lower", -math.inf), job.each("upper", math.inf), strict=True)
    run_folder = Path(out) if out else None
    return Program(
        values["command"],
        Path(values["base"]),
        job.dim,
        names=values.get("names"),
        integers={j for j in range(job.dim) if integer[j]},
        templates=[_template(Path(p), job) for p in dict.fromkeys(values.get("template", ()))],
        reader=_reader(job),
        timeout=values.get("timeout"),
        model=Model(Path(values["model"]), run_folder) if "model" in values else None,
        discrete=all(own or low == high for own, (low, high) in zip(integer, bounds, strict=True)),
        weight=values.get("scenario_weight"),
        named={name for formula in job.formulas() for name in formula.names} | in_paths,
    )


def _template(path: Path, job: Resolved) -> Template:
    model = Path(job.values.get("model", path.parent))
    if not os.path.lexists(path) and os.path.lexists(model / path.name):
        raise InputError(
            f"The template {path} does not exist. Its path does not start in the model folder, "
            f"so write {Path(model.name, path.name)}."
        )
    return Template.read(path)


def _reader(job: Resolved) -> Source:
    file, readers = job.values.get("output"), {}
    for name, own in job.values.get("outputs", {}).items():
        try:
            readers[name] = Reader(own.get("file", file), own.get("pattern"))
        except InputError as error:
            raise InputError(f"For the output {name!r}: {error}") from None
    place = Reader(file, job.values.get("pattern"))
    if not job.is_fit:
        return Readers(readers) if readers else place
    from mpizo.programs.residuals import Residuals

    place = readers.pop(RESIDUALS, place)
    return Residuals(place, Readers(readers) if readers else None)
