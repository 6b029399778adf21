"""Nodes that are tuples, as in networkx's grids, which bring commas and spaces of their own."""

import re
from collections import Counter

from mpizo.errors import InputError
from mpizo.graphs.files.cells import Row, split_rows

_DEEPEST = 4
# Lengths are bounded, so that brackets that never close cost little.
_ITEM = r"""'[^'\n]{0,99}+'|[^()\n']{1,99}+"""
_BRACKETS = rf"\((?:{_ITEM}){{0,40}}+\)"
for _ in range(_DEEPEST - 1):
    _BRACKETS = rf"\((?:{_ITEM}|{_BRACKETS}){{0,40}}+\)"
# A whole cell: what stands in quotes, in a remark or in an edge's attributes is passed over.
_TUPLE = re.compile(
    rf'"[^"\n]*"|[#%{{].*|(?<![^\s,;|])((?:frozenset)?(?=\([^)\n]{{0,99}},|\(\(|\(\{{){_BRACKETS})'
    r"(?![^\s,;|:])"
)
# Characters from a private use area stand in for those that would split a cell.
_SPECIAL = " \t,;|()[]{}#%\"'-/"
_HIDE = {ord(mark): 0xF0000 + ord(mark) for mark in _SPECIAL}
_SHOW = {hidden: mark for mark, hidden in _HIDE.items()}


def has_tuple_nodes(text: str, what: str, agents: int | None) -> bool:
    """Tell tuples that are nodes from tuples that are edges or the rows of a matrix."""
    if "(" not in text or text.lstrip().startswith("["):
        return False
    lines = [(line, found) for line in text.split("\n") if (found := _tuples(line))]
    if not any(len(found) > 1 for _, found in lines):
        # Beside other nodes, a tuple opens some lines and follows a node on others.
        beside = (_without_tuples(line) for line, _ in lines)
        return bool(lines) and all(beside) and _are_cells(lines, text)
    uses = Counter(name for _, found in lines for name in set(found))
    if max(uses.values()) > 1:
        # Python wraps a long list of edges or rows after a comma.
        return "{" in text or not all(line.rstrip().endswith(",") for line, _ in lines[:-1])
    if any(len(found) != 2 or ", ".join(found) in line for line, found in lines):
        return False
    if any(_without_tuples(line) for line, _ in lines):
        return True
    members = {member.strip() for name in uses for member in name[1:-1].split(",")}
    if agents == len(members) > 2:
        return False
    if agents == 2 and len(lines) == 1:
        return True
    raise InputError(
        f"{what} is ambiguous: {lines[0][0].strip()[:50]!r} may be two edges, or a line of an "
        "edge list whose nodes are tuples. Write one edge a line, or put each node in quotes."
    )


def _tuples(line: str) -> list[str]:
    return [name for name in _TUPLE.findall(line) if name] if "(" in line else []


def _without_tuples(line: str) -> str:
    rest = _TUPLE.sub(lambda match: "" if match[1] or match[0][0] in "#%" else match[0], line)
    return rest.strip(" \t,;|[]")


def _are_cells(lines: list[tuple[str, list[str]]], text: str) -> bool:
    """Tell `(0, 1) hub` from an edge with a weight, `(0, 1) 2.5`, and from `Bonn (NRW, DE)`."""
    data = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] not in "#%"]
    if len(data) > 1 and not data[0].endswith("}") and data[1].endswith("}"):
        return True  # A multi-line adjacency list.
    leading = sum(line.lstrip().startswith(found[0]) for line, found in lines)
    written = all(re.match(r"\(['\d(-].*,[ )]", found[0]) for _, found in lines)
    return written and (leading < len(data) or not re.search(r"\)\W+[\d.]+\s*$", data[0]))


def split_tuple_rows(text: str, what: str) -> list[Row]:
    """Split as `split_rows` does, but keep each tuple in one cell."""

    def hide(match: re.Match[str]) -> str:
        return re.sub(" ?, *(?!\\))", ", ", match[1]).translate(_HIDE) if match[1] else match[0]

    hidden = _TUPLE.sub(hide, text)
    return [
        row._replace(cells=[c.translate(_SHOW) for c in row.cells], text=row.text.translate(_SHOW))
        for row in split_rows(hidden, what)
    ]
