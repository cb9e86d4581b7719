"""The float presets against what the authors' own PyTorch models computed."""

import keras
import numpy as np
import pytest

from qgnn import layers
from qgnn.graphs import edge_list
from qgnn.models import NETWORKS, build_network

THEIR_NAMES = {
    layers.EdgeConv: {"hidden": "nn.0", "message": "nn.2"},
    layers.MPL: {
        "message": "mlp1",
        "own": "mlp2",
        "received_gate": "mlp3",
        "own_gate": "mlp4",
        "query": "mlp5",
        "key": "mlp6",
        "score": "mlp7",
        "encoder_hidden": "edge_mlp.0",
        "encoder": "edge_mlp.2",
    },
    layers.GCNConv: {"project": "lin", "output": ""},
    layers.GATConv: {"project": "lin", "output": "", "sender": "att_src", "receiver": "att_dst"},
    layers.GraphSageConv: {"senders": "lin_l", "own": "lin_r"},
    layers.AttentionPool: {"score": "gate_nn.0"},
    layers.Dense: {"dense": ""},
}
THEIR_LAYERS = {"pool2": "global_att_pool1", "pool4": "global_att_pool2", "regressed": "lin4"}


def load_weights(layer, oracle):
    used = set()
    for name, weight in layer.arrays.items():
        part, kind = name.rsplit("_", 1)
        stem = f"w/{THEIR_LAYERS.get(layer.name, layer.name.replace('head', 'lin'))}.{THEIR_NAMES[type(layer)][part]}"
        key = stem if stem in oracle else f"{stem.rstrip('.')}.{'weight' if kind == 'kernel' else 'bias'}"
        weight.assign(oracle[key].T.reshape(weight.shape))
        used.add(key)
    return used


@pytest.mark.parametrize(
    "name", ["station-edgeconv-16", "eta-mpl-a5", "station-gcn-128", "station-mixed-128", "station-mpl-128"]
)
def test_a_preset_matches_layer_by_layer(name, shared):
    oracle = dict(np.load(shared / "oracle" / f"{name}.npz"))
    model = build_network(NETWORKS[name])
    used = set().union(*(load_weights(layer, oracle) for layer in model.layers if layer.weights))
    assert used == {key for key in oracle if key.startswith("w/")}

    order = np.lexsort(oracle["edges"].T[::-1])
    assert edge_list(model.get_layer("conv1").adjacency) == tuple(map(tuple, oracle["edges"][order]))
    inputs = [oracle["x"], oracle["edge_attr"][:, order]] if "edge_attr" in oracle else oracle["x"]
    np.testing.assert_allclose(np.ravel(model(inputs)), oracle["y"], rtol=1e-4, atol=1e-5)

    for number in range(1, 5):
        layer = model.get_layer(f"conv{number}")
        layer.activation = None
        before_relu = keras.Model(model.input, layer.output)(inputs)
        layer.activation = "relu"
        np.testing.assert_allclose(before_relu, oracle[f"out/conv{number}"], rtol=1e-4, atol=2e-5)
