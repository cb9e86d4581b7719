import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import entr, expit

from baselines import BUILDERS
from baselines.ghost_batch_norm import GhostBatchNormalization
from baselines.tabnet import FeatureMask


def project_on_simplex(scores):
    """Sparsemax by its definition: max(scores − τ, 0), with τ bisected until each row sums to 1."""
    high = scores.max(axis=1, keepdims=True).astype(float)
    low = high - 1
    for _ in range(50):
        middle = (low + high) / 2
        too_much = np.maximum(scores - middle, 0).sum(axis=1, keepdims=True) > 1
        low, high = np.where(too_much, middle, low), np.where(too_much, high, middle)
    return np.maximum(scores - low, 0)


@given(arrays("float32", (3, 6), elements=st.floats(-2, 2, width=32)), st.sampled_from([1, 1e8]))
def test_a_mask_is_the_projection_on_the_simplex_and_adds_its_entropy(scores, scale):
    scores, layer = scores * np.float32(scale), FeatureMask(0.5)
    expected = project_on_simplex(scores)
    np.testing.assert_allclose(layer(scores), expected, atol=1e-6)
    np.testing.assert_allclose(layer.losses, [0.5 * entr(expected).sum(axis=1).mean()], atol=1e-5)


def test_a_masks_gradient_is_centred_on_its_support():
    scores = tf.constant([[0.6, 0.3, -2.0, 0.5]])
    with tf.GradientTape() as tape:
        tape.watch(scores)
        first = FeatureMask(0.0)(scores)[0, 0]
    np.testing.assert_allclose(tape.gradient(first, scores), [[2 / 3, -1 / 3, 0, -1 / 3]], atol=1e-6)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("lengths", [[1], [3], [4, 4], [3, 2], [4, 4, 2]])
def test_ghost_batch_norm_treats_each_virtual_batch_as_a_batch(lengths, traced):
    inputs = np.random.default_rng(0).normal(3, 2, (sum(lengths), 2)).astype("float32")
    layer = GhostBatchNormalization.from_config(GhostBatchNormalization(4, momentum=0.7).get_config())
    layer.build(inputs.shape)
    gamma, beta, mean, variance = np.array([[2, 3], [-1, 1], [0.5, 0], [1, 4]])
    layer.set_weights([gamma, beta, mean, variance])
    expected = []
    for part in np.split(inputs, np.cumsum(lengths)[:-1]):
        expected.extend((part - part.mean(0)) / np.sqrt(part.var(0) + 1e-5) * gamma + beta)
        mean = 0.7 * mean + 0.3 * part.mean(0)
        variance = 0.7 * variance + 0.3 * part.var(0, ddof=min(1, len(part) - 1))

    def train(batch):
        return layer(batch, training=True)

    if traced:
        train = tf.function(train, input_signature=[tf.TensorSpec((None, 2))], jit_compile=True)
    np.testing.assert_allclose(train(inputs), expected, atol=1e-5)
    np.testing.assert_allclose(layer(inputs), (inputs - mean) / np.sqrt(variance + 1e-5) * gamma + beta, atol=1e-5)


def test_tabnet_follows_its_equations():
    keras.utils.set_random_seed(0)
    model, random = BUILDERS["tabnet"](), np.random.default_rng(0)
    for weight in model.weights:
        if len(weight.shape) == 1:
            weight.assign(random.uniform(0.5, 2, weight.shape))
    inputs = random.normal(size=(20, 16)).astype("float32")

    def norm(name, x):
        gamma, beta, mean, variance = model.get_layer(name).get_weights()
        return (x - mean) / np.sqrt(variance + 1e-5) * gamma + beta

    def dense(name, x):
        return x @ model.get_layer(name).get_weights()[0].astype(float)

    def transformer(step, x):
        for block, name in enumerate(["shared_0", "shared_1", f"step_{step}_block_2", f"step_{step}_block_3"]):
            both = norm(f"step_{step}_norm_{block}", dense(name, x))
            gated = both[:, :16] * expit(both[:, 16:])
            x = (x + gated) * 0.5**0.5 if block else gated
        return x[:, :8], x[:, 8:]

    x, prior, total, entropies = norm("input_norm", inputs), 1, 0, []
    _, a = transformer(0, x)
    for step in (1, 2, 3):
        mask = project_on_simplex(prior * norm(f"step_{step}_attention_norm", dense(f"step_{step}_attention", a)))
        prior = prior * (1.3 - mask)
        d, a = transformer(step, mask * x)
        total = total + np.maximum(d, 0)
        entropies.append(entr(mask).sum(axis=1))

    np.testing.assert_allclose(model(inputs), dense("output", total), rtol=1e-4, atol=1e-4)
    assert float(sum(model.losses)) == pytest.approx(1e-3 * np.mean(entropies), rel=1e-4)
