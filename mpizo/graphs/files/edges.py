"""Edge lists: two nodes a line, perhaps with further columns."""

import re
from collections import Counter

from mpizo.errors import InputError
from mpizo.graphs.files.adjacency import Lists
from mpizo.graphs.files.cells import SPACE, SPREADSHEET_ERRORS, Row, node_name, number
from mpizo.graphs.files.headings import count_lines, find_heading, is_whole, trim
from mpizo.graphs.files.totals import without_totals
from mpizo.graphs.graphs import Graph, listing, plural, tidy

Pairs = list[tuple[str, str]]
_MISSING = {"", "N/A", "n/a", "NaN", "nan", "NULL", "null", "?", *SPREADSHEET_ERRORS}


def edge_graph(rows: list[Row], what: str, agents: int | None, *, neighbour_lists: bool) -> Graph:
    """Read rows of edges, or of nodes with their neighbours. Nodes are ranked in sorted order."""
    rows = _undashed(rows)
    skipped: list[Row] = []
    columns = (0, 1)
    if heading := find_heading(rows):
        index, columns = heading
        skipped, names = rows[: index + 1], rows[index].cells
        # Files that were joined, or printed in pages, repeat their heading.
        rows = [row for row in rows[index + 1 :] if row.cells != names]
    rows, totals = without_totals(rows, columns)
    rows, skipped = [_ends_first(row, columns) for row in rows], skipped + totals
    if not rows:
        raise InputError(
            f"{what} has a heading but no edges. Write two nodes on each line of an edge list."
        )
    if not (lists := _neighbour_lists(rows, certain=neighbour_lists)):
        rows, prose = trim(rows)
        skipped += prose
        lists = _neighbour_lists(rows, certain=False) if prose else None
    notes = _skipping(skipped)
    if lists:
        return lists_graph(lists, [*notes, "Read each line as a node followed by its neighbours."])
    if not heading and (counts := count_lines(rows, what, agents)):
        notes.append(f"Took {listing([row.quote() for row in rows[:counts]])} for counts.")
        rows = rows[counts:]
    rows = _with_spaced_names(rows, what, len(skipped[heading[0]].cells) if heading else 0)
    # "NA" is a gap among numbers, but among names it may be North America.
    missing = _MISSING | ({"NA", "None"} if is_whole(rows[0].cells[0]) else set())
    pairs = [_pair(row, missing, what) for row in rows]
    nodes = {end for pair in pairs for end in pair}
    if not heading and len(nodes) > 2 and not any(set(pairs[0]) & set(p) for p in pairs[1:]):
        notes.append(f"If {rows[0].quote()} is a title or a heading, put # before it.")
    if any(len(row.cells) > 2 for row in rows):
        _refuse_ragged(rows, nodes, what)
        zero = [len(row.cells) > 2 and number(row.cells[2]) == 0 for row in rows]
        every_pair = len(nodes) * (len(nodes) - 1) / 2
        if any(zero) and len({frozenset(p) for p in pairs if p[0] != p[1]}) == every_pair > 3:
            notes.append(f"Every pair is listed, so dropped {plural(sum(zero), 'pair')} marked 0.")
            pairs = [pair for pair, absent in zip(pairs, zero, strict=True) if not absent]
        elif any(zero):
            notes.append(f"Kept {plural(sum(zero), 'edge')} with 0 in the column after the nodes.")
        notes.append("Ignored the other columns: W comes from the weights setting.")
    return _graph(pairs, notes, list(nodes))


def lists_graph(lists: Lists, notes: list[str]) -> Graph:
    """Make a graph of each node's neighbours."""
    pairs = [(node, other) for node, others in lists.items() for other in others]
    return _graph(pairs, notes, list(lists))


def are_apart(titles: list[Row], edges: list[Row]) -> bool:
    """Tell whether all of `edges` have two cells, and none of `titles` names one of those."""
    nodes = {node_name(cell) for row in edges for cell in row.cells}
    named = {node_name(cell) for row in titles for cell in row.cells}
    return {len(row.cells) for row in edges} == {2} and nodes.isdisjoint(named)


def attributed_graph(rows: list[Row], titles: list[Row], what: str) -> Graph:
    """Read rows that networkx wrote with their attributes, so that each is surely an edge."""
    return _graph([_pair(row, {""}, what) for row in rows], _skipping(titles), [])


def _skipping(rows: list[Row]) -> list[str]:
    return [f"Skipped {listing([row.quote() for row in rows], 3)}: not an edge."] if rows else []


def _undashed(rows: list[Row]) -> list[Row]:
    """Split edges written as 1-2 or "A - B", one a line or several."""
    dash = "[-\N{EN DASH}]"
    if not re.search(dash, "".join(row.text for row in rows[-20:])):
        return rows
    words = [re.split(r"[\s,;]+", row.text.strip(" \t,;")) for row in rows]
    dashed = [all(re.fullmatch(rf"\w+{dash}\w+", word) for word in line) for line in words]
    # Two such words on every line are rather two names, like "r-1 r-2".
    several = sum(len(line) != 2 for line, yes in zip(words, dashed, strict=True) if yes)
    spaced = all(re.search(f" {dash} ", row.text) and row.separator == SPACE for row in rows[-2:])
    result = []
    for row, line, yes in zip(rows, words, dashed, strict=True):
        if yes and 2 * several >= len(rows):
            result += [row._replace(cells=re.split(dash, word), separator="-") for word in line]
        elif spaced and len(cells := re.split(f" {dash} ", " ".join(row.cells))) == 2:
            result.append(row._replace(cells=cells, separator="-"))
        else:
            result.append(row)
    return result


def _ends_first(row: Row, columns: tuple[int, int]) -> Row:
    if columns == (0, 1) or len(row.cells) <= columns[0]:
        return row
    cells = row.cells + [""] * (columns[1] + 1 - len(row.cells))
    return row._replace(cells=[cells[columns[0]], *cells[columns[1] :]])


def _neighbour_lists(rows: list[Row], *, certain: bool) -> Lists | None:
    """Read "node: neighbours" lines, which without the colon must show by their structure."""
    if all(re.match(r"[^:]+:(\s|$)", row.text) for row in rows):
        certain, lines = True, []
        for row in rows:
            node, _, rest = row.text.partition(":")
            others = re.split(r"[,;]", rest) if row.separator in ",;" else rest.split()
            lines.append([cell.strip(" \t[]\"'") for cell in (node, *others)])
    elif certain or any(len(row.cells) > 2 for row in rows):
        lines = [row.cells for row in rows]
    else:
        return None
    lists: Lists = {}
    for node, *others in lines:
        lists.setdefault(node_name(node), []).extend(node_name(x) for x in others if x)
    if certain:
        return lists
    links = {(node, other) for node, others in lists.items() for other in others}
    if len(lists) < len(rows) or any(b not in lists or a == b for a, b in links):
        return None
    # networkx writes each edge once, which leaves some node alone on a line.
    mutual = all((b, a) in links for a, b in links)
    return lists if mutual or not all(lists.values()) else None


def _with_spaced_names(rows: list[Row], what: str, headed: int) -> list[Row]:
    """Make sure that no name was cut at a space. `headed` is the number of named columns."""

    def is_doubtful(row: Row) -> bool:
        if row.separator != SPACE or len(row.cells) == headed or '"' in row.text:
            return False
        wordy = any(number(cell) is None for cell in row.cells[2:])
        return wordy and not (is_whole(row.cells[0]) and is_whole(row.cells[1]))

    doubtful = next(filter(is_doubtful, rows), None)
    if doubtful is None:
        return rows
    aligned = [row._replace(cells=re.split(r"\s{2,}", row.text.strip())) for row in rows]
    if all(len(row.cells) > 1 and number(row.cells[1]) is None for row in aligned):
        return aligned
    raise InputError(
        f"{what} is ambiguous as an edge list: {doubtful.quote()} has more than two words. "
        "Separate names that contain spaces by commas or tabs, or put them in quotes; start a "
        "remark with #."
    )


def _pair(row: Row, missing: set[str], what: str) -> tuple[str, str]:
    if len(row.cells) < 2 or not missing.isdisjoint(row.cells[:2]):
        raise InputError(
            f"{what} lacks a node on {row.quote()}. Write two nodes on each line, with a space, "
            "tab, comma or semicolon between them, or put # before the line. If the file is an "
            "adjacency list, end its name in .adjlist."
        )
    if row.cells[0].startswith("(") and row.cells[0].count("(") > row.cells[0].count(")"):
        raise InputError(
            f"{what} has a bracket that spans several cells on {row.quote()}. In an edge list, "
            "put each node that is a tuple in quotes."
        )
    return node_name(row.cells[0]), node_name(row.cells[1])


def _refuse_ragged(rows: list[Row], nodes: set[str], what: str) -> None:
    """Refuse lines of varying length whose further cells are all nodes too."""
    longest = max(rows, key=lambda row: len(row.cells))
    further = {node_name(cell) for row in rows for cell in row.cells[2:]}
    if len({len(row.cells) for row in rows}) == 1 or len({r.cells[0] for r in rows}) < len(rows):
        return
    if len(longest.cells) > 3 and 2 * len(further & nodes) >= len(further):
        raise InputError(
            f"{what} is ambiguous: {longest.quote()} may be one edge with attributes, or a node "
            "with its neighbours, as in an adjacency list. Write one edge a line, or a colon "
            "after each first node."
        )


def _natural(name: str) -> tuple[float, list[str], str]:
    """Sort "2" before "10", and "node2" before "node10"."""
    parts = re.split(r"([0-9]+)", name.casefold())
    parts[1::2] = [digits.zfill(30) for digits in parts[1::2]]
    return int(name) if is_whole(name) else float("inf"), parts, name


def _graph(pairs: Pairs, notes: list[str], nodes: list[str]) -> Graph:
    names = sorted({*nodes, *(end for pair in pairs for end in pair)}, key=_natural)
    spellings = Counter(name.casefold() for name in names)
    if alike := [name for name in names if spellings[name.casefold()] > 1]:
        notes.append(f"Names that differ only in case are different nodes: {listing(alike)}.")
    worded = [repr(name) for name in names if not is_whole(name)]
    if 0 < 2 * len(worded) < len(names):
        notes.append(f"Most nodes are whole numbers, but not {listing(worded)}.")
    rank = {name: index for index, name in enumerate(names)}
    return tidy(names, [(rank[one], rank[other]) for one, other in pairs], notes)
