"""What a baseline costs to run."""

import math

import keras
from keras import layers

from baselines.ghost_batch_norm import GhostBatchNormalization


def multiplications(model: keras.Model) -> int:
    """The products that one track takes at inference.

    A convolution's zero padding counts. A normalisation is one product per value; tanh, sigmoid and sparsemax are none.
    """
    calls = {entry["name"]: len(entry["inbound_nodes"]) for entry in model.get_config()["layers"]}
    return sum(calls[layer.name] * _products(layer) for layer in model.layers)


def _products(layer: layers.Layer) -> int:
    outputs = math.prod(layer.output.shape[1:])
    match layer:
        case layers.Dense() | layers.Conv2D():
            return outputs * math.prod(layer.kernel.shape[:-1])
        case layers.LSTM():
            _, steps, width = layer.input.shape
            # Four matrices, then three gates that each scale a vector.
            return steps * layer.units * (4 * (width + layer.units) + 3)
        case layers.BatchNormalization() | GhostBatchNormalization() | layers.Multiply() | layers.LeakyReLU():
            return outputs
        case layers.Rescaling() if abs(layer.scale) != 1:
            return outputs
    return 0
