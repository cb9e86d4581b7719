"""The optimizers, in the one form that the compiled loop uses."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import keras
import numpy as np
import tensorflow as tf

_MOMENTUM = 0.9
_MEMORY = 0.99
_EPSILON = 1e-8


class Adam:
    def __init__(self, weights: Sequence[keras.Variable]) -> None:
        self._adam = keras.optimizers.Adam(epsilon=_EPSILON)
        self._adam.build(weights)
        self.variables = self._adam.variables

    def step(self, gradients: Sequence[Any], rate: Any) -> None:
        self._adam.learning_rate = rate
        self._adam.apply(gradients)

    def refresh(self) -> None:
        """It has nothing to do between steps."""


class Soap:
    """Adam along the principal axes of each kernel's gradients (Vyas et al., 2024), which needs far fewer steps.

    `weights` are kernels and biases. A bias is a last row of the weight before it if it is as wide, and else a kernel
    of one row. All are padded to one shape, so a step is a few batched products.
    """

    def __init__(self, weights: Sequence[keras.Variable]) -> None:
        self.weights = weights
        widths = [None, *(weight.shape[-1] for weight in weights)]
        starts = [n for n, weight in enumerate(weights) if weight.shape != (widths[n],)]
        self.groups = [range(*ends) for ends in pairwise([*starts, len(weights)])]
        self.shapes = [(sum(_rows(weights[n]) for n in group), weights[group[0]].shape[-1]) for group in self.groups]
        self.shape = tuple(np.max(self.shapes, axis=0))
        self.steps = _variable(0)
        self.mean, self.square = (_variable(np.zeros((len(starts), *self.shape))) for _ in range(2))
        self.spreads = [_variable(np.zeros((len(starts), size, size))) for size in self.shape]
        self.axes = [_variable(np.tile(np.eye(size), (len(starts), 1, 1))) for size in self.shape]
        self.variables = [self.steps, self.mean, self.square, *self.spreads, *self.axes]

    def step(self, gradients: Sequence[Any], rate: Any) -> None:
        gradient, (left, right) = self._stacked(gradients), (axes.value for axes in self.axes)
        products = tf.matmul(gradient, gradient, transpose_b=True), tf.matmul(gradient, gradient, transpose_a=True)
        turned = tf.matmul(left, gradient, transpose_a=True) @ right
        for average, value in (*zip(self.spreads, products, strict=True), (self.square, turned**2)):
            average.assign_add((1 - _MEMORY) * (value - average))
        self.mean.assign_add((1 - _MOMENTUM) * (turned - self.mean))
        self.steps.assign_add(1.0)
        rate *= tf.sqrt(1 - _MEMORY**self.steps) / (1 - _MOMENTUM**self.steps)
        change = rate * tf.matmul(left @ (self.mean / (tf.sqrt(self.square) + _EPSILON)), right, transpose_b=True)
        for number, (group, (_, columns)) in enumerate(zip(self.groups, self.shapes, strict=True)):
            row = 0
            for weight in (self.weights[position] for position in group):
                rows = _rows(weight)
                weight.assign(_moved(weight, tf.reshape(change[number, row : row + rows, :columns], weight.shape)))
                row += rows

    def refresh(self) -> None:
        """Turn to the axes of the latest gradients. It is too slow for every step, and they move little."""
        turns = []
        for side, (spreads, axes) in enumerate(zip(self.spreads, self.axes, strict=True)):
            old, new = axes.numpy(), axes.numpy()
            for spread, found, shape in zip(np.nan_to_num(spreads.numpy()), new, self.shapes, strict=True):
                used = np.s_[: shape[side], : shape[side]]
                found[used] = np.linalg.eigh(spread[used].astype(float))[1]
            turns.append(new.swapaxes(1, 2) @ old)
            axes.assign(new)
        for average, power in ((self.mean, 1), (self.square, 2)):
            average.assign(turns[0] ** power @ average.numpy() @ turns[1].swapaxes(1, 2) ** power)

    def _stacked(self, gradients: Sequence[Any]) -> Any:
        # The gradient of a weight that a constraint holds still would leak into the others.
        free = [w - _moved(w, g) if w.constraint else g for w, g in zip(self.weights, gradients, strict=True)]
        joined = (
            tf.concat([tf.reshape(free[position], (-1, columns)) for position in group], axis=0)
            for group, (_, columns) in zip(self.groups, self.shapes, strict=True)
        )
        return tf.stack([tf.pad(x, [(0, spare) for spare in np.subtract(self.shape, x.shape)]) for x in joined])


Optimizer = Adam | Soap
OPTIMIZERS: dict[str, type[Optimizer]] = {"adam": Adam, "soap": Soap}


def _rows(weight: keras.Variable) -> int:
    return weight.shape[0] if weight.ndim == 2 else 1


def _moved(weight: keras.Variable, change: Any) -> Any:
    return weight.constraint(weight - change) if weight.constraint else weight - change


def _variable(value: Any) -> keras.Variable:
    return keras.Variable(np.asarray(value, np.float32), dtype="float32", trainable=False)
