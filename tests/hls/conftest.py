import functools
import operator

import numpy as np
import pytest

from qgnn.data import simulated_tracks
from qgnn.files import write_json
from qgnn.training.settings import Settings


@pytest.fixture(scope="session")
def make_run(tmp_path_factory):
    """A run folder whose model is untrained but calibrated, with biases and a pT that spans its range."""
    import keras

    from qgnn.layers import calibrate
    from qgnn.models import Precision, build_model
    from qgnn.models.target import Target

    @functools.cache
    def make(model="compact", bits=8, form="linear", canonical=True, seed=0, **changes):
        keras.utils.set_random_seed(seed)
        settings = Settings(model=model, bits=bits, **changes)
        words = simulated_tracks(2000, seed).words
        precision = Precision([bits] * settings.architecture.weighted_layers)
        network = build_model(settings.architecture, words, Target(form), precision, canonical)
        for weight in network.trainable_weights:
            if len(weight.shape) == 1:
                weight.assign(np.random.normal(0.1, 0.2, weight.shape))
        calibrate(network, words)
        regressed = keras.Model(network.input, network.get_layer("pt").input)(words).numpy()
        middle, spread = {"linear": (64, 16), "inverse": (0.25, 1 / 16), "log": (4, 1)}[form]
        to_gev = network.get_layer("pt")
        to_gev.scale = float(2 ** np.round(np.log2(spread / regressed.std())))
        to_gev.offset = float(middle - regressed.mean() * to_gev.scale)

        folder = tmp_path_factory.mktemp("runs") / f"{model} {bits}"
        folder.mkdir()
        network.save(folder / "model.keras")
        data = {"source": "simulated", "fingerprint": "", "filter": "none", "cut": None}
        data |= {"word_low": words.min(axis=0).tolist(), "word_high": words.max(axis=0).tolist()}
        write_json(folder / "settings.json", {"format_version": 1, "settings": settings.to_dict(), "data": data})
        metrics = dict.fromkeys(("mae", "val_mae", "params", "multiplications"), 0)
        write_json(folder / "metrics.json", metrics | {"bits": bits, "source": "simulated"})
        return folder

    return make


@pytest.fixture(scope="session")
def evaluate():
    """What a program means, in NumPy."""
    from qgnn.layers import program as ops

    binary = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "maximum": np.maximum}

    def step(node, x, y=None):
        match node:
            case ops.Take():
                return np.pad(x.reshape(len(x), -1), ((0, 0), (0, 1)))[:, node.index]
            case ops.Concatenate():
                return np.concatenate([x, y], axis=-1)
            case ops.Dense():
                return x @ node.kernel + node.bias
            case ops.Affine():
                return x * node.scale + node.offset
            case ops.Binary():
                return binary[node.operation](x, y)
            case ops.Relu():
                return np.maximum(x, 0)
            case ops.Orient():
                signs = [np.sign(next((key for key in keys.flat if key), 0)) for keys in y]
                return x * np.reshape(signs, (-1, 1, 1))
            case ops.Quantise():
                rounded = (np.rint if node.rounding == "even" else np.floor)(x / node.step) * node.step
                return np.clip(rounded, node.low, node.high)
            case ops.Table():
                return node.values[((x - node.inputs[0].low) / node.inputs[0].step).astype(int)]

    def run(program, x):
        values = {program.inputs[0]: x.astype(float).reshape(len(x), *program.inputs[0].shape)}
        for node in program.nodes[1:]:
            values[node] = step(node, *(values[source] for source in node.inputs))
        return values[program.output].reshape(len(x), -1)

    return run


@pytest.fixture(scope="session")
def awkward_program():
    """Every operation on formats that differ by element, with every node's value in the output, and inputs for it."""
    from qgnn.layers import program as ops

    def make(seed, bits=5):
        random = np.random.default_rng(seed)
        shape, made = (3, 4), []

        def add(kind, inputs, *fields, shape=shape):
            made.append(kind("a layer's; */ name", shape, tuple(inputs), *fields))
            return made[-1]

        def quantise(x, rounding, *uniform):
            formats = [np.full(x.shape, value) for value in uniform] or [
                random.integers(1, bits + 4, x.shape),
                2.0 ** random.integers(-bits, 3, x.shape),
                random.random(x.shape) < 0.6,
            ]
            return add(ops.Quantise, [x], *formats, rounding, shape=x.shape)

        def constants(*size):
            codes = random.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), size) * (random.random(size) < 0.8)
            return codes * 2.0 ** random.integers(-bits - 2, 3 - bits, size)

        port = ops.Input("x", shape, ())
        x = quantise(port, "even", bits + 3, 2.0 ** (2 - bits), True)
        twice = quantise(quantise(x, "down"), "even")
        dense = add(ops.Dense, [twice], constants(4, 4), constants(4))
        positive = quantise(add(ops.Relu, [dense]), "even")
        affine = add(ops.Affine, [x], constants(*shape), constants(*shape))
        moved = add(ops.Take, [quantise(affine, "even")], random.integers(-1, 12, shape))
        for operation in ("add", "subtract", "multiply", "maximum"):
            result = add(ops.Binary, [moved, positive], operation)
            quantise(result, "down")
            quantise(result, "even")
        keys = add(ops.Take, [quantise(x, "even", 2, 8.0, True)], np.array([[5, -1, 2]]), shape=(1, 3))
        quantise(add(ops.Orient, [dense, keys]), "even")
        for signed in (False, True):
            add(ops.Table, [quantise(dense, "even", 4, 0.5, signed)], constants(16))
        row = add(ops.Take, [positive], np.arange(12)[None], shape=(1, 12))
        quantise(add(ops.Dense, [row], constants(12, 3), constants(3), shape=(1, 3)), "even")
        add(ops.Concatenate, [moved, dense], shape=(3, 8))

        def flat(node):
            size = node.shape[0] * node.shape[1]
            return ops.Take("flat", (1, size), (node,), np.arange(size)[None])

        def join(a, b):
            return ops.Concatenate("join", (1, a.shape[1] + b.shape[1]), (a, b))

        inputs = random.normal(size=(3000, 12)) * 2.0 ** random.integers(-3, 6, (3000, 1))
        halfway = ((random.integers(-99, 99, (1000, 12)) + 0.5) * 2.0 ** (2 - bits)).astype(np.float32)
        beside = halfway + random.integers(-1, 2, halfway.shape) * np.spacing(halfway)
        far = random.choice([-3e38, -1e-40, 0, 1e-40, 3e38], (500, 12))
        inputs = np.concatenate([inputs, beside, far]).astype(np.float32)
        return ops.Program((port,), functools.reduce(join, map(flat, list(made)))), inputs

    return make
