"""The fixed graphs: who sends to whom, and what nodes and edges carry."""

from qgnn.graphs.definitions import GRAPHS
from qgnn.graphs.edges import EDGE_SETS, adjacency, edge_list

__all__ = ["EDGE_SETS", "GRAPHS", "adjacency", "edge_list"]
