"""One suite for all layers. A new layer joins with a line in CASES and its formula for one graph."""

import os
from dataclasses import dataclass, field
from unittest import mock

import hls4ml
import keras
import numpy as np
import pytest
import scipy.sparse
from scipy.special import expit, softmax

import qgnn.hls  # noqa: F401  (registers the layers with hls4ml)
from qgnn import layers
from qgnn.errors import QgnnError

# Uneven on purpose: the nodes hear three, two, one and no others.
ADJACENCY = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 0], [1, 1, 0, 0]])
EDGES = [tuple(edge) for edge in np.argwhere(ADJACENCY)]
NODES = range(4)


def senders(i):
    return [j for j, receiver in EDGES if receiver == i]


def relu(x):
    return np.maximum(x, 0)


def dense(w, name, *parts):
    return np.concatenate(parts) @ w[f"{name}_kernel"] + w.get(f"{name}_bias", 0)


def edge_conv(w, h):
    def node(i):
        messages = [dense(w, "message", relu(dense(w, "hidden", h[i], h[j] - h[i]))) for j in senders(i)]
        return np.max(messages, axis=0) if messages else np.zeros(5)

    return [node(i) for i in NODES]


def mpl(w, h, e=None, end=0, encoder=lambda x: x):
    encoded = (
        [[encoder(dense(w, "encoder", relu(dense(w, "encoder_hidden", row))))] for row in e] if e is not None else None
    )
    m = [
        relu(dense(w, "message", h[i], h[j] - h[i], *(encoded[k] if encoded else []))) for k, (j, i) in enumerate(EDGES)
    ]
    agreement = [np.tanh(dense(w, "query", h[i])) * np.tanh(dense(w, "key", m[k])) for k, (_, i) in enumerate(EDGES)]
    s = np.exp([dense(w, "score", row)[0] for row in agreement])
    alpha = [
        s[k] / sum(s[n] for n, other in enumerate(EDGES) if other[end] == edge[end]) for k, edge in enumerate(EDGES)
    ]

    def node(i):
        total = sum((alpha[k] * m[k] for k, edge in enumerate(EDGES) if edge[1] == i), np.zeros(5))
        g = relu(dense(w, "own", h[i]))
        return expit(dense(w, "received_gate", g, total)) * total + expit(dense(w, "own_gate", g, total)) * g

    return [node(i) for i in NODES]


def gcn(w, h):
    d = [len(senders(i)) + 1 for i in NODES]
    return [
        sum(dense(w, "project", h[j]) / np.sqrt(d[i] * d[j]) for j in [i, *senders(i)]) + w["output_bias"]
        for i in NODES
    ]


def gat(w, h):
    def node(i):
        z = np.array([dense(w, "project", h[j]) for j in [i, *senders(i)]])
        s = (z @ w["sender_kernel"] + z[0] @ w["receiver_kernel"])[:, 0]
        return softmax(np.where(s > 0, s, 0.2 * s)) @ z + w["output_bias"]

    return [node(i) for i in NODES]


def sage(w, h):
    means = [h[senders(i)].mean(axis=0) if senders(i) else np.zeros(3) for i in NODES]
    return [dense(w, "senders", means[i]) + dense(w, "own", h[i]) for i in NODES]


def message(w, h, e):
    return [dense(w, "message", h[j], h[i], e[k]) for k, (j, i) in enumerate(EDGES)]


def attention_pool(w, h):
    return softmax([dense(w, "score", row)[0] for row in h]) @ h


@dataclass
class Case:
    layer: type
    formula: object
    arguments: dict = field(default_factory=lambda: {"channels": 5, "adjacency": ADJACENCY})
    edges: bool = False

    def model(self, **options):
        keras.utils.set_random_seed(1)
        inputs = [keras.Input((4, 3)), keras.Input((len(EDGES), 2))] if self.edges else keras.Input((4, 3))
        model = keras.Model(inputs, self.layer(**self.arguments, **options)(inputs))
        random = np.random.default_rng(2)
        for weight in model.trainable_weights:
            weight.assign(random.normal(0, 0.4, weight.shape))
        return model

    def inputs(self, tracks, spread=1.0):
        random = np.random.default_rng(3)
        h, e = (random.normal(0, spread, (tracks, *shape)).astype("float32") for shape in ((4, 3), (len(EDGES), 2)))
        return [h, e] if self.edges else h

    def expected(self, model, x):
        w = model.layers[-1].quantised_weights()
        return np.array([self.formula(w, *graph) for graph in zip(*keras.tree.flatten(x), strict=True)])


TEXT = {"channels": 5, "adjacency": ADJACENCY, "softmax": "receiver", "encoder_relu": True}
CASES = {
    "edgeconv": Case(layers.EdgeConv, edge_conv),
    "mpl": Case(layers.MPL, mpl),
    "mpl-edges": Case(layers.MPL, mpl, edges=True),
    "mpl-text": Case(layers.MPL, lambda w, h, e: mpl(w, h, e, 1, relu), TEXT, edges=True),
    "gcn": Case(layers.GCNConv, gcn),
    "gat": Case(layers.GATConv, gat),
    "sage": Case(layers.GraphSageConv, sage),
    "message": Case(layers.Message, message, edges=True),
    "dense": Case(layers.Dense, lambda w, h: [dense(w, "dense", row) for row in h], {"units": 5, "output_bits": 12}),
    "attention-pool": Case(layers.AttentionPool, attention_pool, {}),
    "mean-pool": Case(layers.MeanPool, lambda w, h: h.mean(axis=0), {}),
    "concatenate-pool": Case(layers.ConcatenatePool, lambda w, h: h.ravel(), {}),
}
every_layer = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@every_layer
def test_float_values_follow_the_formula(case):
    model, x = case.model(), case.inputs(20)
    np.testing.assert_allclose(model(x), case.expected(model, x), atol=1e-5)


@every_layer
def test_twelve_bits_stay_close_to_the_formula(case):
    model, x = case.model(bits=12), case.inputs(100)
    layers.calibrate(model, x)
    expected = case.expected(model, x)
    assert np.abs(model(x) - expected).max() < 0.01 * np.abs(expected).max()


@every_layer
def test_gradients_match_finite_differences_and_survive_quantisation(case):
    import tensorflow as tf

    x = keras.tree.map_structure(tf.constant, case.inputs(64))
    nodes = keras.tree.flatten(x)[0]

    def gradient(model):
        with tf.GradientTape() as tape:
            tape.watch(nodes)
            total = tf.reduce_sum(model(x, training=True) ** 2)
        return np.concatenate([np.ravel(part) for part in tape.gradient(total, [nodes, *model.trainable_variables])])

    model, quantised = case.model(), case.model(bits=12)
    layers.calibrate(quantised, x)
    exact = gradient(model)
    assert np.linalg.norm(gradient(quantised) - exact) < 0.05 * np.linalg.norm(exact)

    def total_at(shift):
        moved = [np.asarray(tensor, float) for tensor in keras.tree.flatten(x)]
        return np.square(case.expected(model, [moved[0] + shift, *moved[1:]])).sum()

    direction = np.random.default_rng(4).normal(size=nodes.shape)
    slope = (total_at(1e-6 * direction) - total_at(-1e-6 * direction)) / 2e-6
    assert exact[: direction.size] @ direction.ravel() == pytest.approx(slope, rel=1e-3)


@every_layer
def test_saving_keeps_every_argument(case, tmp_path):
    options = {"bits": 5, "activation": "relu", "input_bits": 9, "digits": 2, "adaptive": False, "name": "mine"}
    model, x = case.model(kernel_initializer="ones", **options), case.inputs(50)
    layers.calibrate(model, x)
    model.save(tmp_path / "model.keras")
    loaded = keras.models.load_model(tmp_path / "model.keras")
    config = loaded.layers[-1].get_config()
    for name, value in (case.arguments | options).items():
        np.testing.assert_equal(config[name], value)
    assert config["kernel_initializer"]["class_name"] == "Ones"
    np.testing.assert_array_equal(loaded(x), model(x))
    assert np.asarray(model(x)).any()


def firmware(model, x, folder):
    project = hls4ml.converters.convert_from_keras_model(model, output_dir=str(folder), backend="Vitis")
    # So few inputs run sooner than they are optimised for.
    with mock.patch.dict(os.environ, CXXFLAGS="-O0"):
        project.compile()
    return project.predict(x).reshape(-1, *model.output.shape[1:])


@every_layer
def test_firmware_is_exact(case, tmp_path):
    model = case.model(bits=7)
    layers.calibrate(model, case.inputs(200))
    x = keras.tree.map_structure(lambda *parts: np.concatenate(parts), case.inputs(1000), case.inputs(500, spread=30))
    np.testing.assert_array_equal(firmware(model, x, tmp_path), model(x))


def test_extreme_weights_and_inputs_do_not_wrap_on_a_full_graph(tmp_path):
    inputs = keras.Input((7, 6))
    model = keras.Model(
        inputs, layers.GraphSageConv(4, "full42", bits=16)(layers.EdgeConv(6, "full42", bits=16)(inputs))
    )
    random = np.random.default_rng(5)
    for weight in model.trainable_weights:
        weight.assign(random.choice([-100.0, 100.0], weight.shape, p=[0.2, 0.8]))
    x = random.choice([-1e6, 1e6], (1000, 7, 6)).astype("float32")
    x[0], x[1] = 1e6, -1e6
    np.testing.assert_array_equal(firmware(model, x, tmp_path), model(x))


@pytest.mark.parametrize("nodes", [3, 4])
def test_a_mean_of_values_one_step_apart_rounds_to_the_nearest(nodes, tmp_path):
    inputs = keras.Input((nodes, 1))
    model = keras.Model(inputs, layers.MeanPool(bits=8, input_bits=8)(inputs))
    step = 1 / 16
    codes = np.array([[low + (node < ups) for node in range(nodes)] for low in range(-60, 60) for ups in range(nodes)])
    x = (codes[..., None] * step).astype("float32")
    np.testing.assert_array_equal(model(x)[:, 0], np.round(codes.mean(axis=1)) * step)
    np.testing.assert_array_equal(firmware(model, x, tmp_path), model(x))


@every_layer
@pytest.mark.parametrize("bits", [None, 8])
def test_fit_lowers_the_loss(case, bits):
    model, x = case.model(bits=bits), case.inputs(64)
    y = np.zeros((64, *model.output.shape[1:]))
    model.compile(keras.optimizers.Adam(0.03), "mse", run_eagerly=bits is not None)
    losses = model.fit(x, y, batch_size=64, epochs=3, verbose=0).history["loss"]
    assert losses[-1] < losses[0] or not model.trainable_weights
    np.testing.assert_allclose(model.predict(x, batch_size=64, verbose=0), model(x), atol=1e-5)


def test_fit_finds_the_ranges_of_a_users_own_model():
    keras.utils.set_random_seed(0)
    ring = scipy.sparse.csr_matrix(np.roll(np.eye(3), 1, axis=1))
    stack = [layers.EdgeConv(4, ring, bits=8), layers.MeanPool(bits=8), layers.Dense(1, bits=8)]
    model = keras.Sequential([keras.Input((3, 2)), *stack])
    # Far outside the ranges that a layer starts with.
    h = np.random.default_rng(0).normal(0, 50, (1024, 3, 2)).astype("float32")
    y = h[:, :, :1].sum(axis=1)
    model.compile(keras.optimizers.Adam(0.02), "mse")
    model.fit(h, y, batch_size=64, epochs=15, verbose=0)
    assert np.abs(model(h) - y).mean() < 0.1 * y.std()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: layers.EdgeConv(4, "full12", bits=1), "2 to 16"),
        (lambda: layers.EdgeConv(0, "full12"), "positive"),
        (lambda: layers.EdgeConv(4, "full12", activation="gelu"), "activation"),
        (lambda: layers.MPL(4, "full12", softmax="both"), "sender"),
        (lambda: layers.EdgeConv(4, "full42")(keras.Input((4, 3))), "7 nodes"),
        (lambda: layers.MPL(4, "full12")([keras.Input((4, 3)), keras.Input((6, 3))]), "12 edges"),
    ],
)
def test_a_bad_argument_is_named(make, cause):
    with pytest.raises(QgnnError, match=cause):
        make()
