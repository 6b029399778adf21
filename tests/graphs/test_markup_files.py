"""GML and GraphML, with the quirks of published network maps."""

import networkx as nx
import pytest

from mpizo.errors import InputError
from mpizo.graphs.files import MAX_BYTES
from mpizo.graphs.topology import build_topology
from tests.graphs.support import EIGHT, named_edges, read

GML = """Creator "a graph [ editor"
# a comment with one " in it
graph
[
  label "two

  lines"
  multigraph 0
  node [ id 10 label "Kraków" _hidden 1 graphics [ x 1.5e-3 ] ]
  node [ id 2 label "None" ]
  node [ id 3 label "None" ]
  node [ id 4 ]
  node [ id 5 label "R&amp;D #1 [key east]" ]
  edge [ source 10 target 2 key 0 id "e1" ]
  edge [ source 10 target 2 key 0 id "e1" ]
  edge [ source 2 target 3 ]
  edge [ source 3 target 4 ]
  edge [ source 4 target 4 ]
  edge [ source 4 target 5 ]
]
"""
GRAPHML = """
<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
  <key id="d0" for="node" attr.name="label" attr.type="string"/>
  <key id="d1" for="node" attr.name="height" attr.type="int"/>
  <graph edgedefault="undirected">
    <edge source="10" target="2" id="e"/><edge source="2" target="10" id="e"/>
    <node id="10"><data key="d0">Kraków</data><data key="d1">unknown</data></node>
    <node id="2"><data key="d0">None</data></node>
    <node id="3"><data key="d0"> None </data></node>
    <node id="group"><graph>
      <node id="4"/>
      <node id="5"><data key="d9"><y:ShapeNode>
        <y:NodeLabel>R&amp;D #1 [key east]</y:NodeLabel>
      </y:ShapeNode></data></node>
    </graph></node>
    <edge source="2" target="3" id="e"/><edge source="3" target="4"/>
    <edge source="4" target="4"/><edge source="4" target="5"/>
  </graph>
</graphml>
"""


@pytest.mark.parametrize("text", [GML, GRAPHML], ids=["gml", "graphml"])
def test_repeated_and_missing_labels_and_parallel_edges(tmp_path, text):
    topology = read(tmp_path, text)
    assert topology.names == ("None (2)", "None (3)", "4", "R&D #1 [key east]", "Kraków")
    assert topology.indices.tolist() == [1, 4, 0, 2, 1, 3, 2, 0]
    for part in ("share a label (None)", "1 duplicate edge", "1 self-loop"):
        assert part in " ".join(topology.notes)


@pytest.mark.parametrize(
    "write", [nx.write_gml, nx.write_graphml, nx.write_edgelist, nx.write_adjlist]
)
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_files_written_by_networkx(tmp_path, write, kind):
    graph = kind()
    graph.add_edges_from([(f"n{a}", f"n{b}") for a, b in EIGHT], weight=2.5)
    write(graph, tmp_path / "g")
    topology = build_topology(tmp_path / "g", "metropolis", 8, 0)
    assert named_edges(topology) == {frozenset(edge) for edge in graph.edges()}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GML.replace("target 5", "target 3"), r"node 5 \(R&D .*\) has no edge"),
        (GML.replace("target 5", "target 6"), "undefined target 6"),
        (GML[:-30], "not valid GML"),
        ("graph [ node 1 ]", "not valid GML"),
        ("graph [ " + "a [ " * 5000, "not valid GML"),
        ("graph [ ]", "no nodes"),
        (GRAPHML[:-30], "not well-formed XML"),
        (GRAPHML.replace('target="5"', 'target="6"'), "edges to '6'"),
        (GRAPHML.replace('id="4"', 'id="3"'), "repeated node id '3'"),
        ("<gexf><graph/></gexf>", "looks like GEXF"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entities"),
    ],
    ids=range(11),
)
def test_broken_file_is_refused_with_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_huge_file_is_refused(tmp_path):
    with (tmp_path / "g.gml").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        build_topology(tmp_path / "g.gml", "metropolis", None, 0)
