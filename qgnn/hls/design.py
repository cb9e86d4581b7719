"""What firmware is made from: a quantised run, or a user's own model with inputs to check it on."""

import hashlib
import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qgnn.errors import QgnnError
from qgnn.files import sha256
from qgnn.fixed.cost import multiplications
from qgnn.fixed.program import Program
from qgnn.hls.checks import MIN_TRACKS, CheckTracks, extreme_rows
from qgnn.hls.inputs import input_rows, read_inputs
from qgnn.hls.ports import Ports
from qgnn.model_files import check_model_file
from qgnn.training.runs import MODEL, Run, open_run

logger = logging.getLogger(__name__)

_BATCH = 1024
# QKeras's quantisers add and subtract their input in float32, which is no longer exact beyond this many steps.
_EXACT_STEPS = 2**24
_FAR_STEPS = 2**20


@dataclass(frozen=True)
class Design:
    """A traced model, and the rows of inputs that it is checked on."""

    program: Program
    ports: Ports
    rows: np.ndarray
    origins: dict[str, int]
    """How many of the rows come from where."""
    answers: Callable[[], np.ndarray]
    """Runs Keras, and gives a row of outputs for each row."""
    facts: dict[str, Any]
    """What `report.json` says of the model."""


@dataclass(frozen=True)
class Subject:
    """A model that has been found fit, as far as that can be known without TensorFlow. `load` loads it."""

    name: str
    sha256: str
    load: Callable[[], Design]


def open_subject(given: Any, tracks: CheckTracks, inputs: Any) -> Subject:
    """`given` is a run or its folder, or a Keras model or its file."""
    if given is None:
        raise QgnnError("--inputs is for your own model. Name its .keras file.")
    path = Path(given) if isinstance(given, str | Path) else None
    if isinstance(given, Run) or (path and not path.is_file() and (path.is_dir() or path.suffix != ".keras")):
        return _open_run(given if isinstance(given, Run) else open_run(given), tracks, inputs)
    if path and not path.is_file():
        raise QgnnError(f"There is no file {path}. Give a run's folder, or a .keras file that model.save wrote.")
    if path and path.suffix != ".keras":
        raise QgnnError(f"{path} is neither a run's folder nor a .keras file. Save a model with model.save('m.keras').")
    if tracks.data is not None or tracks.count != MIN_TRACKS or tracks.columns or tracks.skip_bad_rows or tracks.tree:
        raise QgnnError(
            "--data, --tracks, --column, --tree and --skip-bad-rows choose the tracks that a run is checked on. "
            "Your own model is checked on all of --inputs, so leave them out."
        )
    if inputs is None:
        raise QgnnError("Your own model needs inputs to be checked on. Add --inputs X.npy, or an .npz for several.")
    arrays = read_inputs(inputs)
    if path:
        check_model_file(path)
        return Subject(path.stem, sha256(path), partial(_file_design, path, arrays))
    # A model in memory has no file to identify it. Tracing comes first, since it refuses what is no such model.
    design = _own_design(given, getattr(given, "name", ""), arrays)
    digest = hashlib.sha256(b"".join([given.to_json().encode(), *(array.tobytes() for array in given.get_weights())]))
    return Subject(given.name, digest.hexdigest(), lambda: design)


def _open_run(run: Run, tracks: CheckTracks, inputs: Any) -> Subject:
    if inputs is not None:
        raise QgnnError(f"--inputs is for your own .keras file. The run {run.path} is checked on tracks: use --data.")
    if not run.settings.bits:
        raise QgnnError(f"{run.path} is a float run, and firmware needs a quantised one. Train with --bits 8.")
    return Subject(run.name, sha256(run.path / MODEL), partial(_run_design, run, tracks))


def _run_design(run: Run, tracks: CheckTracks) -> Design:
    modes = getattr(run.settings, "modes", "complete")
    words, origins = tracks.load(modes)
    program, ports = _traced(run.model)
    if [(port.name, port.size) for port in ports] != [("words", words.shape[1]), ("pt", 1)]:
        raise QgnnError("This model does not take detector words to one pT. Give a run that qgnn-train wrote.")
    from qgnn.models import estimate

    facts = {
        "run": run.name,
        **{key: run.metrics[key] for key in ("bits", "mae", "source", "multiplications")},
        "modes": modes,
        "cut": run.data["cut"],
        "trained_range": [ends.tolist() for ends in run.trained_range],
    }
    return Design(program, ports, words, origins, lambda: estimate(run.model, words).astype(float)[:, None], facts)


def _file_design(path: Path, arrays: dict[str, np.ndarray]) -> Design:
    from qgnn.layers.storage import load_model

    return _own_design(load_model(path), path.stem, arrays)


def _own_design(model: Any, name: str, arrays: dict[str, np.ndarray]) -> Design:
    program, ports = _traced(model)
    given = input_rows(arrays, ports.inputs, program.input_names)
    formats = [port.format for port, _ in ports.inputs.elements()]
    steps = np.array([held.step for held in formats])
    if len(far := np.flatnonzero((abs(given) > _EXACT_STEPS * steps).any(axis=1))):
        logger.warning(
            f"Row {far[0]} of --inputs has a value of over {_EXACT_STEPS:,} steps of its port, as {len(far):,} rows "
            "do. QKeras's own quantisers do not saturate such a value exactly. If the check fails there, clip it."
        )
    extreme = extreme_rows(given, formats, steps, np.array([max(_FAR_STEPS, 2**own.bits) for own in formats]) * steps)
    rows, origins = np.vstack([given, extreme]), {"file": len(given), "extreme": len(extreme)}
    facts = {"model": name, "multiplications": multiplications(program)}
    return Design(program, ports, rows, origins, partial(_own_answers, model, ports, rows), facts)


def _own_answers(model: Any, ports: Ports, rows: np.ndarray) -> np.ndarray:
    import keras

    from qgnn.models.isolation import stock_settings

    def answer(batch: np.ndarray) -> np.ndarray:
        parts = zip(ports.inputs, ports.inputs.split(batch), strict=True)
        outputs = flat([part.reshape(-1, *port.shape) for port, part in parts], training=False)
        return np.hstack([np.asarray(output, float).reshape(len(batch), -1) for output in keras.tree.flatten(outputs)])

    with stock_settings():
        # The user's model may take and give dicts or nested lists.
        flat = keras.Model(list(model.inputs), list(model.outputs))
        return np.vstack([answer(batch) for batch in np.split(rows, range(_BATCH, len(rows), _BATCH))])


def _traced(model: Any) -> tuple[Program, Ports]:
    from qgnn.layers.tracing import trace

    program = trace(model)
    return program, Ports.of(program, model)
