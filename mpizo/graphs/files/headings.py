"""The lines round an edge list that are no edges: titles, a heading, counts and totals."""

import re
from collections import Counter
from itertools import pairwise

from mpizo.errors import InputError
from mpizo.graphs.files.cells import SPACE, Row, node_name, number

_ENDS = (
    ("source", "target"),
    ("source", "destination"),
    ("source", "dest"),
    ("source", "sink"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("src", "trg"),
    ("from", "to"),
    ("origin", "destination"),
    ("start", "end"),
    ("tail", "head"),
    ("parent", "child"),
    ("sender", "receiver"),
    ("node", "neighbour"),
    ("node", "neighbor"),
    ("u", "v"),
    ("i", "j"),
    ("von", "nach"),
    ("quelle", "ziel"),
    ("source", "cible"),
    ("origen", "destino"),
)
_CAPTION = re.compile(
    r".*[:=]|.*=.*|[nm]|(node|edge|link|vertice|row|total|count|sum|table|figure|graph|network"
    r"|topology|version|page|sheet|ring|end)s?",
    re.IGNORECASE,
)
_INDEX = re.compile(r"#|(edge|link)?[ _]?(id|no|nr|index)?\.?|unnamed: 0", re.IGNORECASE)
_MEASURE = re.compile("weight|cost|dist|length|km|capacity|value|latency", re.IGNORECASE)
# R's write.table puts a quoted number before each row, and no heading over it.
_R_ROW = re.compile(r'"\d+"[ \t,;](\d|"\D)')
_WHOLE = re.compile(r"-?[0-9]{1,99}")
_LOOK = 20


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell) or _WHOLE.fullmatch(node_name(cell)))


def _numbered(row: Row) -> bool:
    return len(row.cells) > 1 and is_whole(row.cells[0]) and is_whole(row.cells[1])


def find_heading(rows: list[Row]) -> tuple[int, tuple[int, int]] | None:
    """Return the index of the row that names the columns, and the two that hold an edge."""
    uses = Counter(cell for cells in {tuple(row.cells) for row in rows} for cell in set(cells))
    for index, row in enumerate(rows[:_LOOK]):
        if index == len(rows) - 1:
            return (index, (0, 1)) if len(rows) == 1 and _named_columns(row) else None
        below = rows[index + 1]
        if row.cells == ["", "0", "1", "2", "3"][: max(3, len(row.cells))]:  # A bare DataFrame.
            return index, (1, 2)
        # Nodes may be called "u" and "v", but then they turn up again.
        if any(uses[cell] > 1 for cell in row.cells if cell):
            continue
        if columns := _named_columns(row) or _paired_columns(row, uses):
            if len(below.cells) == len(row.cells) + 1 and _R_ROW.match(below.text):
                return index, (columns[0] + 1, columns[1] + 1)
            aligned = row.separator != SPACE or len(row.cells) == len(below.cells)
            if aligned and max(columns) < len(below.cells):
                return index, columns
            return index, (0, 1)
        if len(row.cells) == len(below.cells) > 2:
            pairs = zip(row.cells[1:], below.cells[1:], strict=True)
            over_numbers = any(number(a) is None and number(b) is not None for a, b in pairs)
            if over_numbers and row.separator == below.separator != SPACE:
                indexed = _INDEX.fullmatch(row.cells[0]) and not _MEASURE.search(row.cells[2])
                return index, (1, 2) if indexed else (0, 1)
    return None


def _words(cell: str) -> list[str]:
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower())


def _named_columns(row: Row) -> tuple[int, int] | None:
    """Find a pair such as "source" and "target", or "FromNodeId" and "ToNodeId"."""
    if row.separator == SPACE and len(row.cells) > 6:
        return None
    words = [_words(cell) for cell in row.cells]
    for ends in _ENDS:
        found = []
        for end in ends:
            spellings = (end, f"{end}node", f"{end}id", f"{end}nodeid")
            having = [k for k, parts in enumerate(words) if set(parts) & set(spellings)]
            found += sorted(having, key=lambda k: len(words[k]))[:1]
        if len(set(found)) == 2:
            return min(found), max(found)
    return None


def _paired_columns(row: Row, uses: Counter[str]) -> tuple[int, int] | None:
    """Find a pair such as "city_a" and "city_b", if no node is named after that pattern."""
    for index in range(min(len(row.cells), 4) - 1):
        one, other = (cell.lower() for cell in row.cells[index : index + 2])
        stem = one[:-1]
        if stem != other[:-1] or one[-1:] + other[-1:] not in ("12", "ab", "az", "ij", "uv"):
            continue
        if re.search(r"[^\W\d]", stem) and sum(x[:-1].lower() == stem for x in uses) == 2:
            return index, index + 1
    return None


def trim(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Separate the edges from the titles above them and the totals below."""
    uses = Counter(node_name(cell) for row in rows for cell in row.cells[:2])
    numbered = 2 * sum(map(_numbered, rows)) >= sum(len(row.cells) > 1 for row in rows)
    separator = Counter(row.separator for row in rows[-_LOOK:][::-1]).most_common(1)[0][0]

    def is_prose(row: Row, *, first: bool) -> bool:
        known = [uses[node_name(cell)] > 1 for cell in row.cells[:2]]
        if len(row.cells) == 1:
            return not is_whole(row.cells[0]) and not known[0]
        if _numbered(row):
            return not numbered and not any(known)
        if all(known) and len(row.cells) == 2:
            return False
        if not known[0] and number(row.cells[1]) is not None and _CAPTION.fullmatch(row.cells[0]):
            return True
        if row.separator == SPACE and not all(known):
            wordy = sum(number(cell) is None for cell in row.cells[2:])
            # Among names, these words may be a name with spaces in it.
            if wordy and (numbered or not (any(known) or any(map(uses.get, row.cells[2:])))):
                return True
        if any(known):
            gaps = [b.line - a.line for a, b in pairwise(rows[:3])]
            set_apart = row.separator != separator or gaps[0] > gaps[-1]
            return (
                numbered and first and number(row.cells[0]) is None and not known[0] and set_apart
            )
        captioned = any(_CAPTION.fullmatch(cell) for cell in row.cells[:2] if len(cell) > 1)
        return numbered or row.separator != separator or (captioned and first)

    start, end = 0, len(rows)
    while start < end - 1 and is_prose(rows[start], first=True):
        start += 1
    while start < end - 1 and is_prose(rows[end - 1], first=False):
        end -= 1
    return rows[start:end], rows[:start] + rows[end:]


def count_lines(rows: list[Row], what: str, agents: int | None) -> int:
    """Return how many leading rows count the nodes and edges, as "16 24" does."""
    lone = next((k for k, row in enumerate(rows) if len(row.cells) > 1), 0)
    head, body = rows[: lone or 1], rows[lone or 1 :]
    cells = [cell for row in head for cell in row.cells]
    if not body or len(cells) > 3 or not all(map(is_whole, cells)):
        return 0
    counts = [int(node_name(cell)) for cell in cells]
    pairs = {frozenset(map(node_name, row.cells[:2])) for row in body}
    nodes = set().union(*pairs)
    edges = (len(body), len(pairs), sum(len(pair) == 2 for pair in pairs))
    actual = f"the lines below have {len(nodes)} nodes and {len(body)} edges"
    if lone:
        if counts[0] in (len(nodes), *edges) and (len(counts) == 1 or counts[1] in edges):
            return lone
        raise InputError(
            f"{what} opens with {head[0].quote()}, which is no edge and no right count: "
            f"{actual}. Correct or delete it."
        )
    n, m = counts[0], counts[-1]
    if len(counts) == 3 and counts[1] != n:  # An edge with a weight, unless no other has one.
        n, m = counts[:2]
        if any(len(row.cells) > 2 for row in body) or counts[2]:
            return 0
    ends = frozenset(map(str, counts[:2]))
    if n == len(nodes) and m in edges:
        if len(body[0].cells) > len(counts) or ends in pairs or len(ends) == 1:
            return 1
        if agents == len(nodes | ends) != n:
            return 0
        # Below a count of n - 1 edges lies a tree, which one more edge would fit just as well.
        if m >= n or not ends & nodes or agents == n != len(nodes | ends):
            return 1
        raise InputError(
            f"{what} is ambiguous as an edge list: {head[0].quote()} may be an edge or the counts, "
            f"since {actual}. Delete it if it holds counts; move it to the end if it is an edge."
        )
    # Ids without gaps and then one far beyond them: counts that no longer fit the file.
    dense = all(str(k) in nodes for k in range(1, len(nodes)))
    if (
        dense
        and m > len(nodes) + 1
        and (n == len(nodes) or m in edges)
        and agents != len(nodes | ends)
    ):
        raise InputError(
            f"{what} is ambiguous as an edge list: {head[0].quote()} looks like counts of nodes "
            f"and edges, but {actual}. Correct or delete it; if it is an edge, move it to the end."
        )
    return 0
