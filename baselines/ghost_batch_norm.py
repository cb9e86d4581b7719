"""Ghost batch normalisation (Hoffer et al., arXiv:1705.08741)."""

from typing import Any

import keras
from keras import ops

EPSILON = 1e-5


@keras.saving.register_keras_serializable("baselines")
class GhostBatchNormalization(keras.layers.Layer):
    """Batch normalisation of (batch, channels) that trains on virtual batches of at most `virtual_batch_size` rows.

    As in pytorch-tabnet, a batch is cut into the fewest parts that fit, all of one length but the last, and each
    part in turn moves the running mean and the running unbiased variance.
    """

    def __init__(self, virtual_batch_size: int = 128, momentum: float = 0.98, **options: Any) -> None:
        super().__init__(**options)
        self.virtual_batch_size = virtual_batch_size
        self.momentum = momentum

    def build(self, input_shape: tuple[int, ...]) -> None:
        shape = input_shape[-1:]
        self.gamma = self.add_weight(shape=shape, initializer="ones", name="gamma")
        self.beta = self.add_weight(shape=shape, initializer="zeros", name="beta")
        self.moving_mean = self.add_weight(shape=shape, initializer="zeros", name="moving_mean", trainable=False)
        self.moving_variance = self.add_weight(shape=shape, initializer="ones", name="moving_variance", trainable=False)

    def call(self, inputs: Any, training: bool = False) -> Any:
        if training and self.trainable:
            normalised = self._normalise_parts(inputs)
        else:
            normalised = (inputs - self.moving_mean) * ops.rsqrt(self.moving_variance + EPSILON)
        return normalised * self.gamma + self.beta

    def compute_output_shape(self, input_shape: tuple[int, ...]) -> tuple[int, ...]:
        return input_shape

    def get_config(self) -> dict[str, Any]:
        return {**super().get_config(), "virtual_batch_size": self.virtual_batch_size, "momentum": self.momentum}

    def _normalise_parts(self, inputs: Any) -> Any:
        rows, channels = ops.shape(inputs)
        parts = -(-rows // self.virtual_batch_size)
        length = -(-rows // parts)

        def in_parts(values: Any, width: int) -> Any:
            return ops.reshape(ops.pad(values, [[0, parts * length - rows], [0, 0]]), (parts, length, width))

        values, present = in_parts(inputs, channels), in_parts(ops.ones_like(inputs[:, :1]), 1)
        count = ops.sum(present, axis=1, keepdims=True)
        mean = ops.sum(values, axis=1, keepdims=True) / count
        centred = (values - mean) * present
        squares = ops.sum(ops.square(centred), axis=1, keepdims=True)
        self._follow(self.moving_mean, mean, parts)
        self._follow(self.moving_variance, squares / ops.maximum(count - 1, 1.0), parts)
        return ops.reshape(centred * ops.rsqrt(squares / count + EPSILON), (-1, channels))[:rows]

    def _follow(self, moving: keras.Variable, statistics: Any, parts: Any) -> None:
        """One update for each part, in closed form."""
        age = ops.cast(parts - 1 - ops.arange(parts), self.compute_dtype)
        shares = (1 - self.momentum) * ops.power(self.momentum, age)
        moving.assign_add(ops.sum(shares[:, None, None] * (statistics - moving), axis=(0, 1)))
