"""Joining stock layers, which load from a file without running any code."""

from keras import KerasTensor, layers


def chain(tensor: KerasTensor, *steps: layers.Layer) -> KerasTensor:
    for step in steps:
        tensor = step(tensor)
    return tensor


def columns(flat: KerasTensor, start: int, stop: int) -> KerasTensor:
    """`flat[:, start:stop]`. A slice would be saved under a private Keras name."""
    width = flat.shape[-1]
    return chain(flat, layers.Reshape((width, 1)), layers.Cropping1D((start, width - stop)), layers.Flatten())
