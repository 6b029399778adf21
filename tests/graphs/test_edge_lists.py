"""An untidy edge list gives the graph of a clean one, and an ambiguous one says why not."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mpizo.errors import InputError
from mpizo.graphs.topology import build_topology
from tests.graphs.support import EIGHT, named_edges, read

CITIES = ["", "New York", "St. John's", "São Paulo", "Rack #4", "Le Mans", "u", "v", "Nord-Est"]


def lines(pattern, edges=EIGHT, names=None):
    spell = names.__getitem__ if names else int
    return "".join(
        pattern.format(spell(a), spell(b), k=k, w=0.5 + k) + "\n" for k, (a, b) in enumerate(edges)
    )


CLEAN = lines("{} {}")
CSV = lines("{},{}")
KM = lines("{},{},{w}")
NUMBERED = {
    "clean": CLEAN,
    "tabs": lines("{}\t{}"),
    "semicolons": lines("{} ; {}"),
    "comma and space": lines("{}, {}"),
    "aligned": lines("  {:3}   {:3}  "),
    "mixed separators": lines("{},{}", EIGHT[:5])
    + lines("{}\t{}", EIGHT[5:9])
    + lines("{} {}", EIGHT[9:]),
    "trailing separators": lines("{},{},,"),
    "trailing semicolon": lines("{} {};"),
    "margin": lines(",{},{}"),
    "quoted": lines('"{}","{}"'),
    "quoted line": lines('"{},{}"'),
    "floats": lines("{:.1f} {:.1f}"),
    "decimal commas": lines("{},0;{},0;0,5"),
    "savetxt": lines("{:.18e} {:.18e}"),
    "padded": lines("{:02} {}"),
    "tuples": lines("({}, {}),"),
    "python list": str(EIGHT),
    "arrows": lines("{} -> {}"),
    "dashes": lines("{}-{}"),
    "spaced dashes": lines("{} - {}"),
    "dashes on a line": " ".join(f"{a}-{b}" for a, b in EIGHT),
    "markdown": "| from | to |\n|---|---|\n" + lines("| {} | {} |"),
    "weights": lines("{} {} {w}"),
    "unit weights": lines("{} {} 1"),
    "flags": lines("{} {} 1 0"),
    "tab before weights": lines("{} {}\t{w}"),
    "some weights": lines("{} {} 3", EIGHT[:4]) + lines("{} {}", EIGHT[4:]),
    "words after": lines("{} {} leased line"),
    "networkx": lines("{} {} {{'weight': {w}, 'kind': 'a'}}"),
    "comments": "# a, b\n% c\n// d\n\n" + lines("{} {} # link, {k}"),
    "close comments": lines("{} {}#{k}"),
    "both ways": CLEAN + lines("{1} {0}"),
    "loops": CLEAN + "3 3\n",
    "heading": "source,target\n" + CSV,
    "heading with spaces": "from to\n" + CLEAN,
    "wordy heading": "From node  To node\n" + CLEAN,
    "unknown heading": "Knoten;Nachbar\n" + lines("{};{}"),
    "repeated heading": "u,v\n" + lines("{},{}", EIGHT[:5]) + "u,v\n" + lines("{},{}", EIGHT[5:]),
    "edge ids": "Id,Source,Target,Type\n" + lines("{k},{},{},Undirected"),
    "weight first": "weight,node_a,node_b\n" + lines("{w},{},{}"),
    "names between": "from,from name,to,to name\n" + lines("{0},n{0},{1},n{1}"),
    "numbered rows": "#,a,b\n" + lines("{k},{},{}"),
    "id and neighbour": "id,peer,cost\n" + lines("{},{},{w}"),
    "routes as remarks": lines("{},{},from A{k},to B{k}"),
    "remark on two lines": "from,to,remark\n" + lines('{},{},"see\n9,{k}"'),
    "title set apart": "Lab 3\n\n" + CLEAN,
    "wide digits": CLEAN.replace("1", "\uff11", 1),
    "pandas": ",source,target\n" + lines("{k},{},{}"),
    "bare pandas": ",0,1\n" + lines("{k},{},{}"),
    "R": '"","V1","V2"\n' + lines('"{k}",{},{}'),
    "R table": '"from" "to"\n' + lines('"1{k}" {} {}'),
    "excel hint": "sep=;\nsource;target\n" + lines("{};{}"),
    "title": "Lab network\n" + CLEAN,
    "title with a number": "Table 2\n" + CLEAN,
    "long title": "Links from lab 1 to lab 2, as of May\n\n" + CLEAN,
    "title and heading": "Lab network,,\n,,\nsource,target,km\n" + lines("{},{},{w}"),
    "title, heading and counts": "Lab network\n8 13\nfrom to\n" + CLEAN,
    "heading and counts": "nodes edges\n8 13\n" + CLEAN,
    "footer": "source,target\n" + CSV + ",\nTotal,13\nExported on Monday\n",
    "total": "source,target,km\n" + KM + "Total,,91\n",
    "total with no heading": KM + "Grand Total:,,91\n",
    "total in the second column": KM + ",Sum,91\nAverage,,7\n",
    "total with dashes": KM + "TOTAL,-,91\n",
    "total with no label": KM + ",,84.5\n",
    "total in any language": KM + "Yhteensä,,84.5\n",
    "total under ids": "id,from,to,km\n" + lines("{k},{},{},{w}") + "Total,,,91\n",
    "total after its sum": "km,to,from\n" + lines("{w},{},{}") + "84.5,,Total\n",
    "title over attributes": "Lab network\n" + lines("{} {} {{}}"),
    "subtotals": lines("{0},{1},{w}\n{0} Total,,{w}"),
    "counts": "8 13\n" + CLEAN,
    "counts over weights": "8 13\n" + lines("{} {} {w}"),
    "counts of a matrix": "8 8 13\n" + CLEAN,
    "count of nodes": "8\n" + CLEAN,
    "counts on two lines": "8\n13\n" + CLEAN,
    "named counts": "nodes: 8\nedges: 13\n" + CLEAN,
    "neighbour lists": "1: 2 5\n2: 3, 4, 7, 8\n3: 4 7\n4: 8\n5: 6 7\n6: 7\n7: 8\n8:\n",
    "networkx adjacency list": "1 2 5\n2 3 4 7 8\n3 4 7\n4 8\n5 6 7\n6 7\n7 8\n8\n",
    "every pair": "".join(
        f"{a},{b},{int((a, b) in EIGHT)}\n" for a in range(1, 9) for b in range(a + 1, 9)
    ),
}
NAMED = {
    "commas": lines("{},{}", names=CITIES),
    "tabs": lines("{}\t{}\t{w}", names=CITIES),
    "quotes": lines('"{}" "{}"', names=CITIES),
    "aligned": lines("{:14}{}", names=CITIES),
    "arrows": lines("{} -- {}", names=CITIES),
    "dashes": lines("{} - {}", names=CITIES),
    "heading": "Source , Target\n" + lines("{} , {} ", names=CITIES),
    "paired heading": "Site A;Site B\n" + lines("{};{}", names=CITIES),
    "heading over numbers": "here,there,km\n" + lines("{},{},{w}", names=CITIES),
    "title": "Our backbone\n" + lines("{},{}", names=CITIES),
    "total": lines("{};{};{w}", names=CITIES) + "Total km;;84,5\n",
    "total with a count": lines("{},{},{w}", names=CITIES) + "Total,13 links,84.5\n",
    "counts": "8,13\n" + lines("{},{}", names=CITIES),
    "remarks": "from,to,remark\n" + lines('{},{},"old; slow, too"', names=CITIES),
}


@pytest.mark.parametrize("case", NUMBERED)
def test_untidy_numbered_list_is_the_clean_graph(tmp_path, case):
    topology = read(tmp_path, NUMBERED[case])
    assert topology.names == tuple("12345678")
    assert named_edges(topology) == {frozenset(map(str, edge)) for edge in EIGHT}


@pytest.mark.parametrize("case", NAMED)
def test_untidy_named_list_is_the_clean_graph(tmp_path, case):
    topology = read(tmp_path, NAMED[case])
    assert named_edges(topology) == {frozenset((CITIES[a], CITIES[b])) for a, b in EIGHT}


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("10 2\n2 300\n", ("2", "10", "300")),
        ("n10 n2\nn2 n1\n", ("n1", "n2", "n10")),
        ("u v\nv w\n", ("u", "v", "w")),
        ("node1,node2\nnode2,node3\n", ("node1", "node2", "node3")),
        ("node1,node2\nx,y\n", ("x", "y")),
        ("hub 1\nhub 2\n1 2\n2 3\n3 1\n", ("1", "2", "3", "hub")),
        ("r-1 r-2\nr-2 r-3\n", ("r-1", "r-2", "r-3")),
        ("1.1 1.10\n1.10 1.2\n1.2 1.1\n", ("1.1", "1.2", "1.10")),
        ("10.0.0.2 10.0.0.10\n", ("10.0.0.2", "10.0.0.10")),
        ("0 1\n", ("0", "1")),
        ("0 1\n1 2\n", ("0", "1", "2")),
        ("1 2 1\n2 3 1\n3 4 1\n", ("1", "2", "3", "4")),
        ("0 1 2\n1 2 3\n2 3 4\n", ("0", "1", "2", "3")),
        ("0 1 1\n0 2 1\n0 3 1\n0 4 1\n", ("0", "1", "2", "3", "4")),
        ("1,2,,,\n2,3,,,\n3,4,,,\n4,5,,,\n5,6,,,\n", tuple("123456")),
        (lines("{} {} 7 8 9", EIGHT[:5]), tuple("123458")),
        ("a,b,1\nb,Total,1\n", ("a", "b", "Total")),
        ("a,b,1\nb,c,1\nTotal,c,2\n", ("a", "b", "c", "Total")),
        ("a,b,1\nb,c,1\n", ("a", "b", "c")),
        ('"Bonn, DE",Köln\nKöln,"Metz, FR"\n', ("Bonn, DE", "Köln", "Metz, FR")),
        ("4 4\n0 1\n1 2\n2 3\n3 0\n", ("0", "1", "2", "3")),
    ],
)
def test_nodes_are_ranked_in_natural_order_and_none_is_lost(tmp_path, text, names):
    assert read(tmp_path, text).names == names


def test_notes_say_what_was_merged_dropped_and_skipped(tmp_path):
    notes = " ".join(read(tmp_path, "Lab\n" + lines("{} {} 2") + "2 1 2\n1 2 2\n5 5 2\n").notes)
    for part in ("line 1 ('Lab')", "2 duplicate edges", "1 self-loop (at 5)", "other columns"):
        assert part in notes
    assert read(tmp_path, CLEAN).notes == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "empty"),
        ("source,target\n", "no edges"),
        ("1 2\n3\n2 3\n", "lacks a node on line 2"),
        ("1,2\n2,\n2,3\n", "lacks a node on line 2"),
        ("1,2\n,3\n2,3\n", "lacks a node on line 2"),
        ("a,b,1\nb,c,2\nc,,3\n", "lacks a node on line 3"),
        ("a,b,1\nb,c,2\nd,,4\n", "lacks a node on line 3"),
        ("a,b,1\nb,Total,2\nTotal,,5\n", "lacks a node on line 3"),
        ("1,2\n#REF!,3\n2,3\n", "lacks a node on line 2"),
        ("1,2\n2,3\n3,NA\n", "lacks a node on line 3"),
        ("New York Boston\nBoston Salem\n", "line 1 .* more than two words"),
        ("Site A Site B\nSite B Site C\n", "more than two words"),
        ("8 20\n" + CLEAN, "looks like counts"),
        ("9 13\n" + CLEAN, "looks like counts"),
        ("7\n" + CLEAN, "no right count"),
        ("4 3\n1 2\n1 3\n1 4\n", "may be an edge or the counts"),
        ("1 2 3 4\n2 3\n3 4 5\n", "node with its neighbours"),
        ("a b\nc d\nd e\n", "nodes a, b have no path .* put # before it"),
        ("1 2\n3 4\n4 5\n", "nodes 1, 2 have no path"),
        pytest.param("1 2\n" * 300_001, "over 300,000 lines", id="too long"),
        ("graph G {\n a -- b;\n}\n", "Graphviz"),
        ("*Vertices 2\n1 a\n2 b\n*Edges\n1 2\n", "Pajek"),
        ('{"nodes": [1, 2]}', "JSON"),
    ],
)
def test_unusable_list_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_number_of_agents_settles_a_line_that_may_be_counts(tmp_path):
    text = "4 3\n3 2\n2 1\n1 0\n"
    with pytest.raises(InputError, match="ambiguous"):
        read(tmp_path, text)
    assert read(tmp_path, text, agents=5).names == tuple("01234")
    assert "for counts" in read(tmp_path, text, agents=4).notes[0]


def test_a_guessed_code_page_is_noted(tmp_path):
    (tmp_path / "g").write_bytes("Köln;Metz\r\n".encode("cp1252"))
    topology = build_topology(tmp_path / "g", "metropolis", 2, 0)
    assert topology.names == ("Köln", "Metz")
    assert "Windows-1252" in topology.notes[0]


def test_wrong_size_is_refused_with_both_counts(tmp_path):
    with pytest.raises(InputError, match="8 nodes, but the run has 16 agents"):
        read(tmp_path, CLEAN, agents=16)


PIECES = [*"0123 \t\n\n\n,;\"'#-|:[]()ax.", "source", "target", "1e999", "->", "graph [", "0 1\n"]


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=30).map("".join))
def test_any_text_gives_a_network_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text(text)
    for graph, weights in ((path, "metropolis"), (None, path)):
        try:
            rho = build_topology(graph, weights, None, 0).rho
        except InputError:
            continue
        assert 0 <= rho < 1
