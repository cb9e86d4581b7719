import subprocess
import sys

import keras
import numpy as np
import pytest
import tensorflow as tf

from baselines import BUILDERS, multiplications

PUBLISHED = {"fcnn": 213761, "cnn": 1050305, "cnn-grid": 230593, "cnn-fcnn": 52193, "lstm": 32257, "tabnet": 6664}
# The image has 28 pixels, 12 after a (2, 1) pool and 6 after a (2, 2) pool. A leaky unit has one more product.
PRODUCTS = {
    "fcnn": 31 * 512 + 512 * 256 + 256 * 128 + 2 * 128 * 128 + 128,
    "cnn": 28 * (5 * 64 + 257 * 128)
    + 12 * (513 * 256 + 1025 * 256 + 1025 * 128 + 513 * 128)
    + (1537 * 256 + 257 * 128 + 128),
    "cnn-grid": 28 * (5 * 64 + 257 * 128) + 12 * 2 * 513 * 128 + 257 * 128 + 2 * 129 * 128 + 128,
    "cnn-fcnn": 28 * (4 * 32 + 128 * 64) + 6 * 256 * 64 + 3 * 128 + 128 * 64 + 64 * 64 + 448 * 32 + 32,
    "lstm": 7 * (68 * 256 + 3 * 64) + 7 * (96 * 128 + 3 * 32) + 32 * 64 + 64,
    # Input norm; transformers; attention; three maskings, two priors applied and one updated; output.
    "tabnet": 16 + 4 * (4 * (512 + 32 + 16) + 3 * 16) + 3 * (128 + 16) + 6 * 16 + 8,
}


@pytest.fixture(scope="module")
def models():
    keras.utils.set_random_seed(0)
    return {name: build() for name, build in BUILDERS.items()}


def inputs_for(model, rows):
    return np.random.default_rng(rows).normal(size=(rows, model.input_shape[1])).astype("float32")


@pytest.mark.parametrize("name", PUBLISHED)
def test_counts(models, name):
    assert sum(np.prod(weight.shape) for weight in models[name].trainable_weights) == PUBLISHED[name]
    assert multiplications(models[name]) == PRODUCTS[name]


@pytest.mark.parametrize("name", ["cnn", "cnn-grid", "cnn-fcnn"])
def test_the_image_has_a_row_per_feature_and_a_column_per_station(models, name):
    image = keras.Model(models[name].input, models[name].get_layer("image").output)(np.arange(31.0)[None])
    assert image.numpy()[0, :, :, 0].tolist() == [[4 * feature + i for i in range(4)] for feature in range(7)]


@pytest.mark.parametrize(("name", "read"), [("fcnn", 31), ("cnn-fcnn", 31), ("cnn", 28), ("lstm", 28)])
def test_only_some_models_read_the_road(models, name, read):
    inputs = tf.constant(inputs_for(models[name], 4))
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        outputs = models[name](inputs)
    assert np.flatnonzero(np.any(tape.gradient(outputs, inputs), axis=0)).tolist() == list(range(read))


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_model_learns_inside_a_traced_loop_of_unknown_batch_size(models, name):
    model, optimizer = models[name], keras.optimizers.Adam()
    optimizer.build(model.trainable_weights)

    @tf.function(input_signature=[tf.TensorSpec(model.input_shape), tf.TensorSpec((), tf.int32)])
    def train(inputs, steps):
        loss = 0.0
        for _ in tf.range(steps):
            with tf.GradientTape() as tape:
                loss = tf.reduce_mean(tf.square(model(inputs, training=True) - 3)) + sum(model.losses)
            optimizer.apply(tape.gradient(loss, model.trainable_weights), model.trainable_weights)
        return loss

    inputs = inputs_for(model, 13)
    assert train(inputs, 1) > train(inputs, 8)
    assert np.isfinite(train(inputs[:1], 1))
    assert model(inputs).shape == (13, 1)


def test_saved_models_answer_alike_in_a_new_process_without_qgnn(models, tmp_path):
    for name, model in models.items():
        model(inputs_for(model, 9), training=True)
        model.save(tmp_path / f"{name}.keras")
        np.savez(tmp_path / f"{name}.npz", inputs=inputs_for(model, 5), outputs=model(inputs_for(model, 5)))
    script = """
import sys, baselines, keras, numpy as np
for name in baselines.BUILDERS:
    saved = np.load(f"{name}.npz")
    model = keras.models.load_model(f"{name}.keras", safe_mode=True)
    np.testing.assert_array_equal(model(saved["inputs"]), saved["outputs"])
    print(baselines.multiplications(model))
assert "qgnn" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(int, done.stdout.split())) == list(PRODUCTS.values())
