"""A QKeras quantiser whose range, a power of two for each channel, comes from the data."""

from functools import cache
from typing import Any, Literal

import keras
import numpy as np
import qkeras
from keras import ops

from qgnn.data.columns import Word

Role = Literal["input", "kernel", "bias", "signed", "relu"]

_FIRST_RANGE = {"input": 8.0, "kernel": 2.0, "bias": 4.0, "signed": 8.0, "relu": 8.0}
_STEPS = 2.0 ** np.arange(-24, 25, dtype=np.float32)
# Channels of one tensor meet in a sum, whose width grows with the ratio of their steps.
_MOST_STEP_RATIO = 32


class Quantiser:
    """Rounds half to even and saturates at `bits` bits. Channels are on the first axis.

    QKeras does the rounding, in units of one step. The steps are weights of the layer, so they are saved with it and
    can change without compiling the model again.
    """

    def __init__(self, layer: keras.Layer, name: str, role: Role, channels: int, bits: int) -> None:
        self.role = role
        self.codes = Word(bits, signed=role != "relu")
        if self.codes.signed:
            self.qkeras = qkeras.quantized_bits(bits, bits - 1, alpha=1)
        else:
            self.qkeras = qkeras.quantized_relu(bits, bits)
        first = keras.initializers.Constant(_FIRST_RANGE[role] / (self.codes.high + 1))
        shape = (1 if role in ("input", "bias") else channels,)
        self.step = layer.add_weight(name=f"{name}_step", shape=shape, initializer=first, trainable=False)

    def __call__(self, x: Any, digits: int | None = None) -> Any:
        step = ops.cast(ops.reshape(self.step, (-1,) + (1,) * (len(x.shape) - 1)), x.dtype)
        scaled = x * (1 / step)
        if x.dtype == "float64":
            # QKeras computes in float32, which would round a wide sum twice. It gets whole numbers instead.
            whole = ops.round(ops.clip(scaled, self.codes.low, self.codes.high))
            scaled = scaled - ops.stop_gradient(scaled) + ops.stop_gradient(whole)
        elif self.role in ("input", "signed"):
            # quantized_bits lets gradients through where it saturates, which suits weights alone.
            scaled = ops.clip(scaled, self.codes.low, self.codes.high)
        codes = ops.cast(self.qkeras(scaled), x.dtype)
        if digits:
            allowed = _few_digit_codes(self.codes.bits, digits)
            nearest = ops.argmin(ops.abs(scaled[..., None] - allowed), axis=-1)
            codes = codes + ops.stop_gradient(ops.take(allowed, nearest) - codes)
        return codes * step

    def follow(self, x: Any) -> None:
        """Keep one training batch within range, and within a factor of four of filling it."""
        needed = ops.max(ops.abs(x) if self.codes.signed else x) / self.codes.high
        fitting = ops.take(_STEPS, ops.sum(ops.cast(needed > _STEPS[:-1], "int32")))
        self.step.assign(ops.where(needed > 0, ops.clip(self.step, fitting, 2 * fitting), self.step))

    def calibrate(self, x: np.ndarray) -> None:
        """Choose the steps that round these values with the least squared error."""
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
            errors = [self._error(values, candidate[:, None].astype(values.dtype)) for candidate in candidates]
            steps = np.choose(np.argmin(errors, axis=0), candidates)
        self.step.assign(np.clip(np.maximum(steps, steps.max() / _MOST_STEP_RATIO), _STEPS[0], _STEPS[-1]))

    def saturated(self, x: np.ndarray) -> np.ndarray:
        """Which of these values are clipped. What a ReLU sets to zero is not."""
        codes = np.round(x.reshape(self.step.shape[0], -1) / self.step.numpy()[:, None])
        return (codes > self.codes.high) | (self.codes.signed & (codes < self.codes.low))

    def _error(self, values: np.ndarray, step: np.ndarray) -> np.ndarray:
        rounded = np.clip(np.round(values / step), self.codes.low, self.codes.high) * step
        return np.square(rounded - values).sum(axis=1)


@cache
def _few_digit_codes(bits: int, digits: int) -> np.ndarray:
    """The codes that are a sum or difference of at most `digits` powers of two: each costs an adder fewer than that."""
    codes = np.arange(-(2 ** (bits - 1)), 2 ** (bits - 1))
    # The bits of 3n XOR n mark the non-zero digits of n's shortest signed form.
    return codes[np.bitwise_count((3 * abs(codes)) ^ abs(codes)) <= digits].astype(np.float32)
