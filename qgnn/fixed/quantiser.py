"""A QKeras quantiser whose range, a power of two for each channel, comes from the data."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Literal

import keras
import numpy as np
import qkeras
import tensorflow as tf
from keras import ops

from qgnn.fixed.formats import Format

Role = Literal["input", "kernel", "bias", "signed", "relu"]

_FIRST_RANGE = {"input": 8.0, "kernel": 2.0, "bias": 4.0, "signed": 8.0, "relu": 8.0}
_STEPS = 2.0 ** np.arange(-24, 25, dtype=np.float32)
# Channels of one tensor meet in a sum, whose width grows with the ratio of their steps.
_MOST_STEP_RATIO = 32
# Enough to choose among six steps. A large graph has millions for each channel.
_MOST_VALUES_COMPARED = 2**19
_PEAK_DECAY = 0.9


@contextmanager
def in_float32() -> Iterator[None]:
    """QKeras computes in Keras's `floatx`, which the user may have changed."""
    chosen = keras.config.floatx()
    keras.config.set_floatx("float32")
    try:
        yield
    finally:
        keras.config.set_floatx(chosen)


class Quantiser:
    """Rounds half to even and saturates at `bits` bits. Channels are on the first axis.

    QKeras does the rounding, in units of one step. The steps are weights of the layer, so they are saved with it and
    can change without compiling the model again.
    """

    def __init__(
        self, layer: keras.Layer, name: str, role: Role, channels: int, bits: int, error_power: float = 2
    ) -> None:
        self.role = role
        self.error_power = error_power
        self.codes = Format(bits, signed=role != "relu")
        first = keras.initializers.Constant(_FIRST_RANGE[role] / (self.codes.high + 1))
        shape = (1 if role in ("input", "bias") else channels,)
        self.step = layer.add_weight(name=f"{name}_step", shape=shape, initializer=first, trainable=False)
        # Variables, so that a compiled training step sees them change; not weights, since they are not saved.
        self.peak = keras.Variable(0.0, dtype="float32", trainable=False)
        self.follows = keras.Variable(1.0, dtype="float32", trainable=False)

    def __call__(self, rows: list[Any], digits: int | None = None) -> list[Any]:
        """Quantise tensors of one shape. Gradients pass unchanged, but not through a saturated activation."""
        step = ops.cast(ops.reshape(self.step, (-1,) + (1,) * (len(rows[0].shape) - 1)), rows[0].dtype)
        inverse, low, high = 1 / step, self.codes.low * step, self.codes.high * step

        @ops.custom_gradient
        def quantise(*rows: Any) -> tuple[Any, Any]:
            def gradients(*upstream: Any) -> list[Any]:
                # A weight must be free to outgrow its range, so that the next calibration widens it.
                if self.role in ("kernel", "bias"):
                    return list(upstream)
                return [tf.where((x > low) & (x < high), passed, 0) for x, passed in zip(rows, upstream, strict=True)]

            return [self._codes(x * inverse, digits) * step for x in rows], gradients

        return list(quantise(*rows))

    def _codes(self, steps: Any, digits: int | None) -> Any:
        if digits:
            allowed = _few_digit_codes(self.codes.bits, digits)
            return ops.take(allowed, ops.searchsorted((allowed[1:] + allowed[:-1]) / 2, steps))
        if steps.dtype == "float64":
            # The same rule as QKeras's, which computes in float32 and so would round a wide sum twice.
            return ops.round(ops.clip(steps, self.codes.low, self.codes.high))
        return tf.ensure_shape(_qkeras_rounding(self.codes)(steps), steps.shape)

    def follow(self, x: Any) -> None:
        """Keep the latest training batches within range, and within a factor of four of filling it.

        The peak fades slowly, so the range also holds every use of a shared layer.
        """
        peak = ops.max(ops.abs(x) if self.codes.signed else x)
        self.peak.assign(ops.maximum(ops.where(ops.isfinite(peak), peak, 0), _PEAK_DECAY * self.peak))
        needed = self.follows * self.peak / self.codes.high
        fitting = ops.take(_STEPS, ops.sum(ops.cast(needed > _STEPS[:-1], "int32")))
        self.step.assign(ops.where(needed > 0, ops.clip(self.step, fitting, 2 * fitting), self.step))

    def calibrate(self, x: np.ndarray) -> None:
        """Choose the steps that round these values with the least sum of |error| ** `error_power`."""
        values = x.reshape(self.step.shape[0], -1)
        if not self.codes.signed:
            values = np.maximum(values, 0)
        peak = np.abs(values).max(axis=1)
        if not peak.any() or not np.isfinite(peak).all():
            return
        peak = np.where(peak > 0, peak, peak.max())
        if self.role == "bias":
            # Biases have bits to spare, and they drift after the last calibration.
            peak = np.maximum(2 * peak, 1)
        steps = 2.0 ** np.ceil(np.log2(peak / self.codes.high))
        if self.role not in ("input", "bias"):
            candidates = steps / 2.0 ** np.arange(6)[:, None]
            sample = values[:, :: -(-values.shape[1] // _MOST_VALUES_COMPARED)]
            errors = [self._error(sample, candidate[:, None].astype(values.dtype)) for candidate in candidates]
            steps = np.choose(np.argmin(errors, axis=0), candidates)
        self.step.assign(np.clip(np.maximum(steps, steps.max() / _MOST_STEP_RATIO), _STEPS[0], _STEPS[-1]))

    def saturated(self, x: np.ndarray) -> np.ndarray:
        """Which of these values are clipped. What a ReLU sets to zero is not."""
        codes = np.round(x.reshape(self.step.shape[0], -1) / self.step.numpy()[:, None])
        return (codes > self.codes.high) | (self.codes.signed & (codes < self.codes.low))

    def _error(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        rounded = np.clip(np.round(values / step), self.codes.low, self.codes.high) * step
        return (np.abs(rounded - values) ** self.error_power).sum(axis=1)


@cache
def _few_digit_codes(bits: int, digits: int) -> np.ndarray:
    """The codes that are a sum or difference of at most `digits` powers of two: each costs an adder fewer than that."""
    codes = np.arange(-(2 ** (bits - 1)), 2 ** (bits - 1))
    # The bits of 3n XOR n mark the non-zero digits of n's shortest signed form.
    return codes[np.bitwise_count((3 * abs(codes)) ^ abs(codes)) <= digits].astype(np.float32)


@cache
def _qkeras_rounding(codes: Format) -> Any:
    """Traced once for all its uses, since it is dozens of operations."""
    quantiser = qkeras.quantized_bits(codes.bits, codes.bits - codes.signed, keep_negative=codes.signed, alpha=1)
    with in_float32(), tf.init_scope():
        return tf.function(lambda steps: quantiser(steps), autograph=False).get_concrete_function(tf.TensorSpec(None))
