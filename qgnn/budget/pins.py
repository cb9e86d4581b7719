"""Holding some of a model's weights still while the others train, under any optimizer."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import numpy as np

from qgnn.budget.survey import Array
from qgnn.fixed.formats import lowest_bit

# Room for a channel's largest weight to grow, and to be rounded up to a power of two.
_HEADROOM = 1.5


class Pins:
    """Each array gets a Keras constraint. Its variable here has the value that a weight is held at, or NaN."""

    def __init__(self, arrays: Sequence[Array]) -> None:
        self.arrays = arrays
        self.variables = [keras.Variable(np.full(x.ids.shape, np.nan, np.float32), trainable=False) for x in arrays]
        self._constraints = [*map(_Constraint, self.variables, (array.variable.constraint for array in arrays))]
        for array, constraint in zip(arrays, self._constraints, strict=True):
            array.variable.constraint = constraint

    def held(self) -> np.ndarray:
        """By id."""
        return np.concatenate([np.isfinite(values.numpy()).ravel() for values in self.variables])

    def move(self, change: np.ndarray, held_at: np.ndarray) -> None:
        for array, constraint in zip(self.arrays, self._constraints, strict=True):
            constraint.values.assign(held_at[array.ids])
            array.variable.assign(constraint(array.variable + change[array.ids].astype(np.float32)))

    def fit_steps(self) -> None:
        """Let the arrays' ranges follow their weights, as far as the held ones stay exact."""
        for array, values in zip(self.arrays, self.variables, strict=True):
            quantiser = array.layer.quantisers[array.name]
            by_step = (-1, quantiser.step.shape[0])
            peak = abs(array.variable.numpy()).reshape(by_step).max(axis=0).astype(float)
            top = 2.0 ** np.ceil(np.log2(_HEADROOM * np.where(peak > 1e-12, peak, 1)))
            finest = lowest_bit(np.nan_to_num(values.numpy())).reshape(by_step).min(axis=0)
            quantiser.step.assign(np.minimum(top / (quantiser.codes.high + 1), finest))

    def release(self) -> None:
        for array, constraint in zip(self.arrays, self._constraints, strict=True):
            constraint.values.assign(np.full(array.ids.shape, np.nan))
            array.variable.constraint = constraint.before


class _Constraint(keras.constraints.Constraint):
    def __init__(self, values: keras.Variable, before: Callable[[Any], Any] | None) -> None:
        self.values, self.before = values, before

    def __call__(self, weights: Any) -> Any:
        free = self.before(weights) if self.before else weights
        return keras.ops.where(keras.ops.isnan(self.values), free, self.values)
