import keras
import numpy as np
import pytest
import tensorflow as tf

from qgnn.training.optimizers import Adam, Soap

# The first bias has no kernel, and the one after (3, 1) belongs to another, as in GAT.
SHAPES = [(2,), (5, 3), (3,), (3, 1), (3,), (3, 4), (4, 1), (1,)]


def variables(seed):
    random = np.random.default_rng(seed)
    return [keras.Variable(random.normal(size=shape), dtype="float32") for shape in SHAPES]


def test_until_it_turns_its_axes_soap_is_adam():
    ours, theirs = variables(0), variables(0)
    soap, adam = Soap(ours), keras.optimizers.Adam(0.01, beta_2=0.99, epsilon=1e-8)
    for seed in range(1, 5):
        gradients = [variable.value for variable in variables(seed)]
        soap.step(gradients, 0.01)
        adam.apply(gradients, theirs)
    for one, other, first in zip(ours, theirs, variables(0), strict=True):
        np.testing.assert_allclose(one - first, other - first, rtol=1e-3, atol=1e-6)


def solved(kind, constraint=None):
    """A regression on inputs that are nearly copies of one another."""
    random = np.random.default_rng(0)
    x = (random.normal(size=(256, 1)) + 0.01 * random.normal(size=(256, 5))).astype("float32")
    truth = random.normal(size=(5, 3)).astype("float32")
    kernel = keras.Variable(np.zeros_like(truth))
    kernel.constraint, optimizer = constraint and constraint(truth), kind([kernel])
    step = tf.function(lambda rate: optimizer.step([tf.constant(x.T @ x / 256) @ (kernel - truth)], rate))
    for number, rate in enumerate(np.linspace(0.02, 0, 2500, dtype="float32")):
        step(tf.constant(rate))
        if number % 50 == 0:
            optimizer.refresh()
    return kernel.numpy(), truth


def test_soap_solves_what_adam_is_far_from():
    np.testing.assert_allclose(*solved(Soap), atol=0.02)
    assert abs(np.subtract(*solved(Adam))).max() > 0.3


@pytest.mark.parametrize("kind", [Adam, Soap])
def test_a_constraint_holds(kind):
    held = np.eye(5, 3, dtype=bool)
    kernel, truth = solved(kind, lambda truth: lambda weights: tf.where(held, truth, weights))
    np.testing.assert_array_equal(kernel[held], truth[held])
    assert kernel[~held].all()
