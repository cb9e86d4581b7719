"""Running a model on many tracks."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from qgnn.errors import QgnnError

# Small enough for the cache; and one fixed shape is compiled once.
_BATCH = 1024
_BATCHES_PER_CALL = 32


def compiles_well(model: keras.Model) -> bool:
    """XLA is slower than TensorFlow's own kernels for the baselines, which come as a model within the model."""
    return not any(isinstance(layer, keras.Model) for layer in model.layers)


def evaluator(model: keras.Model) -> Callable[[np.ndarray], np.ndarray]:
    """A compiled function from (tracks, 31) words to a column for each of the model's outputs."""
    width, columns = model.input.shape[-1], len(model.outputs)

    @tf.function(jit_compile=compiles_well(model), autograph=False)
    def run(batches: Any, count: Any) -> Any:
        def step(index: Any, outputs: Any) -> Any:
            return index + 1, outputs.write(index, tf.concat(tf.nest.flatten(model(batches[index])), axis=1))

        outputs = tf.TensorArray(tf.float32, _BATCHES_PER_CALL, element_shape=(_BATCH, columns))
        return tf.while_loop(lambda index, _: index < count[0], step, (0, outputs), parallel_iterations=1)[1].stack()

    def evaluate(words: np.ndarray) -> np.ndarray:
        if np.ndim(words) != 2 or words.shape[1] != width:
            raise QgnnError(f"The model takes (tracks, {width}) words, not {np.shape(words)}. See qgnn.data.to_words.")
        estimates = np.empty((len(words), columns), np.float32)
        for start in range(0, len(words), _BATCH * _BATCHES_PER_CALL):
            part = words[start : start + _BATCH * _BATCHES_PER_CALL]
            if np.isnan(part).any():
                raise QgnnError("The words hold NaN. Leave out the tracks that lack a station.")
            padded = np.zeros((_BATCH * _BATCHES_PER_CALL, width), np.float32)
            padded[: len(part)] = part
            outputs = run(padded.reshape(_BATCHES_PER_CALL, _BATCH, width), np.int32([-(-len(part) // _BATCH)]))
            # Adding zero turns -0.0, which firmware does not have, into 0.0.
            estimates[start : start + len(part)] = outputs.numpy().reshape(-1, columns)[: len(part)] + 0.0
        return estimates

    return evaluate


def estimator(model: keras.Model) -> Callable[[np.ndarray], np.ndarray]:
    """A compiled function from (tracks, 31) words to each track's pT in GeV."""
    evaluate = evaluator(model)
    return lambda words: evaluate(words)[:, 0]


def estimate(model: keras.Model, words: np.ndarray) -> np.ndarray:
    """pT in GeV for each track. To run one model many times, keep its `estimator`."""
    return estimator(model)(np.asarray(words))
