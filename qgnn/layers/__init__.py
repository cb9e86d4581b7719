"""Keras layers, float or quantised by one argument. Importing this package lets Keras load any qgnn model."""

from qgnn.quiet import load_tensorflow

load_tensorflow()

import baselines  # noqa: F401  (registers the baselines' own layers)
from qgnn.layers.arithmetic import Arithmetic
from qgnn.layers.base import ArithmeticLayer, GraphLayer, Wiring
from qgnn.layers.dense import Dense
from qgnn.layers.edge_conv import EdgeConv
from qgnn.layers.features import Features
from qgnn.layers.gat_conv import GATConv
from qgnn.layers.gcn_conv import GCNConv
from qgnn.layers.graphsage_conv import GraphSageConv
from qgnn.layers.message import Message
from qgnn.layers.mpl import MPL
from qgnn.layers.pooling import AttentionPool, ConcatenatePool, MeanPool
from qgnn.layers.ranges import calibrate, saturation
from qgnn.layers.to_gev import ToGeV
from qgnn.layers.trees import Trees
from qgnn.layers.words import Words

__all__ = [
    "MPL",
    "Arithmetic",
    "ArithmeticLayer",
    "AttentionPool",
    "ConcatenatePool",
    "Dense",
    "EdgeConv",
    "Features",
    "GATConv",
    "GCNConv",
    "GraphLayer",
    "GraphSageConv",
    "MeanPool",
    "Message",
    "ToGeV",
    "Trees",
    "Wiring",
    "Words",
    "calibrate",
    "saturation",
]
