import json
import math

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import given
from hypothesis import strategies as st

from qgnn.errors import QgnnError
from qgnn.training.losses import make_loss
from qgnn.training.settings import CHOICES

FLOOR = 2.0
ASYMMETRIC = ("custom", "custom-text", "custom-jump")


def column(values):
    return tf.constant(np.reshape(values, (-1, 1)), tf.float32)


def value(name, target, prediction, floor=FLOOR):
    return float(make_loss(name, floor)(column(target), column(prediction)))


def slope(name, target, prediction, floor=FLOOR):
    prediction = column(prediction)
    with tf.GradientTape() as tape:
        tape.watch(prediction)
        loss = make_loss(name, floor)(column(target), prediction)
    return tape.gradient(loss, prediction).numpy().item()


@pytest.mark.parametrize(
    ("name", "target", "prediction", "expected"),
    [
        ("mae", [3, 5], [4, 2], 2),
        ("mse", [3, 5], [4, 2], 5),
        ("pt", 10, 15, 0.01),
        ("pt", 79, 158, 0.316),
        ("pt", 80, 160, 147.7332),
        ("pt", 100, 110, 2.523829),
        ("pt", 160, 320, 779.7804),
        ("pt", 250, 500, 0.04),
        ("pt", [10, 1000], [15, 500], 0.01),
        ("pt-text", 10, 15, 1),
        ("pt-text", 79, 80, 0.316),
        ("pt-text", 80, 85, 0.24),
        ("pt-text", 159, 154, 0.24),
        ("pt-text", 160, 165, 1.24),
        ("custom", 5, 3, 5),
        ("custom", 5, -7, 10),
        ("custom-text", 5, 3, 3.952574),
        ("custom-text", 5, 2, 8.5),
        ("custom-text", 5, -7, 8.5),
        ("custom-jump", 5, 3, 3.952574),
        ("custom-jump", [5, 5], [2, -7], 9.5),
    ],
)
def test_worked_values(name, target, prediction, expected):
    assert value(name, target, prediction) == pytest.approx(expected, rel=1e-5)


def test_the_codes_extra_term_counts_positive_predictions_and_has_no_gradient():
    assert value("custom", [1, 1, 1, 1], [-3, -0.5, 0, 2], floor=-1) == pytest.approx((4 + 2.25 + 1 + 1 + 1) / 4)
    for prediction in (-0.5, 0, 2):
        assert slope("custom", 1, prediction, floor=-1) == pytest.approx(2 * (prediction - 1))


@pytest.mark.parametrize("name", ASYMMETRIC)
def test_a_prediction_below_the_floor_gets_no_gradient(name):
    assert slope(name, 5, 1.9) == 0
    assert slope(name, 5, 2.1) < 0


def test_the_definition_is_continuous_at_the_floor_and_the_proposition_jumps_by_one():
    for name, jump in (("custom-text", 0), ("custom-jump", 1)):
        assert value(name, FLOOR, FLOOR) - value(name, FLOOR, FLOOR + 1e-6) == pytest.approx(jump, abs=1e-5)


@given(target=st.floats(4, 9), shortfall=st.floats(0, 5))
def test_with_the_jump_falling_to_the_floor_costs_more_than_overshooting_as_far(target, shortfall):
    under, over = FLOOR - shortfall, target + (target - FLOOR)
    assert value("custom-jump", target, under) > value("custom-jump", target, over) + 0.499
    assert value("custom-text", target, under) < value("custom-text", target, over)


@given(prediction=st.floats(2.01, 6))
def test_the_penalty_adds_the_slope_of_its_sigmoid(prediction):
    sigmoid = 1 / (1 + math.exp(-3 * (prediction - FLOOR)))
    expected = 2 * (prediction - 4) + 3 * sigmoid * (1 - sigmoid)
    assert slope("custom-text", 4, prediction) == pytest.approx(expected, abs=1e-5)


@given(target=st.floats(2, 39))
def test_below_80_gev_the_text_weighs_an_error_by_pt_and_the_code_by_its_inverse(target):
    for name, ratio in (("pt-text", 2), ("pt", 0.5)):
        assert slope(name, 2 * target, 2 * target + 1) / slope(name, target, target + 1) == pytest.approx(ratio, 1e-4)


@pytest.mark.parametrize("name", CHOICES["loss"])
def test_a_loss_survives_saving_and_xla(name):
    target = column(np.geomspace(2, 7000, 64))
    prediction = target * column(np.random.default_rng(0).uniform(0, 2, 64))
    loss = make_loss(name, 3.5)
    restored = keras.losses.deserialize(json.loads(json.dumps(keras.losses.serialize(loss))))
    assert restored.get_config() == loss.get_config()
    compiled = tf.function(restored.call, jit_compile=True)
    np.testing.assert_allclose(compiled(target, prediction), loss.call(target, prediction), rtol=1e-5, atol=1e-6)


def test_an_unknown_loss_is_refused_with_the_choices():
    with pytest.raises(QgnnError, match="custom-jump"):
        make_loss("huber", FLOOR)


def test_the_trigger_loss_is_the_quantile_loss_with_its_gradient_stressed_near_the_focus():
    estimates = tf.Variable([[4.0], [4.0], [-20.0]])
    with tf.GradientTape() as tape:
        loss = make_loss("trigger", floor=0, focus=4)(tf.constant([[5.0], [3.0], [-19.0]]), estimates)
    assert float(loss) == pytest.approx((0.6 + 0.4 + 0.6) / 3)
    assert 3 * tape.gradient(loss, estimates).numpy().ravel() == pytest.approx([-0.66, 0.44, -0.06])
