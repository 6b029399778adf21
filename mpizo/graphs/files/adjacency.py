"""networkx's adjacency lists, whose lines would also pass for edges."""

import re

from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row, node_name

Lists = dict[str, list[str]]
# The command, the time and the graph's name.
_BANNER = re.compile(r"\A[#%].*\n[#%] GMT \w{3} \w{3} .*\n[#%]")
_ATTRIBUTES = re.compile(r"[\s,;|]\{['}]")


def has_banner(text: str) -> bool:
    """Recognise the comments with which networkx opens both kinds of adjacency list."""
    return bool(_BANNER.match(text))


def lines_with_attributes(text: str) -> set[int]:
    """Return the numbers of the lines that end in an edge's attributes, as {} or {'weight': 2}."""
    lines = enumerate(text.split("\n"), 1) if "{" in text else ()
    return {k for k, line in lines if line.rstrip(" \t,;")[-1:] == "}" and _ATTRIBUTES.search(line)}


def multiline_lists(rows: list[Row], marked: set[int], what: str) -> Lists | None:
    """Read blocks of a line "node count" and then a line for each neighbour, if the rows are such.

    `marked` has the lines that end in attributes, which networkx writes after each neighbour.
    """
    lists: Lists = {}
    lone = any(len(row.cells) == 1 and row.line in marked for row in rows)
    rows, start = _with_one_delimiter(rows), 0
    while start < len(rows):
        head = rows[start]
        if len(head.cells) != 2 or head.line in marked:
            break
        if not re.fullmatch("[0-9]{1,9}", count := node_name(head.cells[1])):
            break
        block = rows[start + 1 : start + 1 + int(count)]
        if len(block) < int(count) or any(len(row.cells) != 1 for row in block):
            break
        others = lists.setdefault(node_name(head.cells[0]), [])
        others += (node_name(row.cells[0]) for row in block)
        start += 1 + len(block)
    if start == len(rows):
        # One bare neighbour may as well be the last node of a plain adjacency list.
        return lists if marked or sum(map(len, lists.values())) > 1 else None
    if lone and rows[0].line not in marked:
        raise InputError(
            f"{what} looks like a multi-line adjacency list, but {rows[start].quote()} is not a "
            "node and a count followed by that many neighbours. Is it cut short, or does a name "
            "contain the delimiter? Export GraphML."
        )
    return None


def written_lists(rows: list[Row], what: str) -> Lists:
    """Read the rows under networkx's banner, where each node opens exactly one line."""
    rows = _with_one_delimiter(rows)
    lists = {node_name(row.cells[0]): list(map(node_name, row.cells[1:])) for row in rows}
    opened = set()
    for row in rows:
        node, *others = map(node_name, row.cells)
        if node in opened or not lists.keys() >= set(others):
            raise InputError(
                f"{what} has the banner of a networkx adjacency list, where each node opens one "
                f"line, but {row.quote()} does not fit that. Is it cut short, or does a name "
                "contain the delimiter? Export GraphML, or delete the banner from an edge list."
            )
        opened.add(node)
    return lists


def _with_one_delimiter(rows: list[Row]) -> list[Row]:
    """Where spaces do not separate the cells, keep a name that is alone on its line whole."""
    if all(row.separator == SPACE for row in rows):
        return rows
    return [r._replace(cells=[" ".join(r.cells)]) if r.separator == SPACE else r for r in rows]
