"""A second opinion on the layers that spektral has too."""

import numpy as np
import pytest
import spektral
import tensorflow as tf

from qgnn import layers
from qgnn.graphs import adjacency

GRAPH = adjacency("hub14").astype("float32")
X = np.random.default_rng(0).normal(size=(7, 3)).astype("float32")
SPARSE = tf.sparse.from_dense(GRAPH)


def ours(layer):
    layer.build((None, *X.shape))
    for weight in layer.trainable_weights:
        weight.assign(np.random.default_rng(1).normal(0, 0.5, weight.shape))
    return np.asarray(layer(X[None]))[0], layer.quantised_weights()


def theirs(layer, weights, graph):
    """Through `build` and `call`, since some of spektral's layers fail in Keras 3's `__call__`."""
    layer.build([X.shape, GRAPH.shape])
    layer.call([tf.constant(X), graph])
    layer.set_weights(weights)
    return layer.call([tf.constant(X), graph])


def test_edge_conv():
    output, w = ours(layers.EdgeConv(5, GRAPH))
    weights = [w[name] for name in ("hidden_kernel", "hidden_bias", "message_kernel", "message_bias")]
    twin = spektral.layers.EdgeConv(5, mlp_hidden=[5], aggregate="max")
    np.testing.assert_allclose(output, theirs(twin, weights, SPARSE), atol=1e-5)


def test_gcn():
    output, w = ours(layers.GCNConv(5, GRAPH))
    graph = tf.constant(spektral.layers.GCNConv.preprocess(GRAPH))
    expected = theirs(spektral.layers.GCNConv(5), [w["project_kernel"], w["output_bias"]], graph)
    np.testing.assert_allclose(output, expected, atol=1e-5)


def test_gat():
    output, w = ours(layers.GATConv(5, GRAPH))
    weights = [
        w["project_kernel"][:, None],
        w["receiver_kernel"][:, None],
        w["sender_kernel"][:, None],
        w["output_bias"],
    ]
    np.testing.assert_allclose(output, theirs(spektral.layers.GATConv(5, dropout_rate=0), weights, SPARSE), atol=1e-5)


def test_graphsage_up_to_spektrals_self_loops_and_normalisation():
    output, w = ours(layers.GraphSageConv(5, GRAPH + np.eye(7)))
    weights = [np.vstack([w["own_kernel"], w["senders_kernel"]]), w["senders_bias"]]
    expected = theirs(spektral.layers.GraphSageConv(5), weights, SPARSE)
    np.testing.assert_allclose(output / np.linalg.norm(output, axis=1, keepdims=True), expected, atol=1e-5)


@pytest.mark.parametrize("attention", [False, True])
def test_pools(attention):
    output, w = ours(layers.AttentionPool() if attention else layers.MeanPool())
    twin = spektral.layers.GlobalAttnSumPool() if attention else spektral.layers.GlobalAvgPool()
    twin.build((1, *X.shape))
    # A bias shifts every score alike, so spektral has none.
    twin.set_weights([w["score_kernel"]] if attention else [])
    np.testing.assert_allclose(output, twin.call(tf.constant(X[None]))[0], atol=1e-5)
