"""Speed, beside release 1 and PyTorch Geometric. Run it on an idle machine, from a clone: `make benchmark`."""

import compileall
import filecmp
import json
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from qgnn.cli.shell import table
from qgnn.cores import available_cores

HERE = Path(__file__).resolve().parent
RELEASE_1 = "7202c98"
MODELS = ("station-edgeconv-16", "eta-mpl-a5")
KAGGLE_ROWS = 1_179_356
Figures = Iterator[tuple[str, float]]
Versions = dict[str, dict[str, str]]
"""The variables that choose each version of qgnn."""


class Measured(NamedTuple):
    seconds: float
    to_first_epoch: float
    gigabytes: float


def measured(name: str, *flags: object, **variables: str) -> Measured:
    command, first_epoch = [Path(sys.executable).with_name(name), *map(str, flags)], np.nan
    started = time.perf_counter()
    process = subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    for line in process.stderr or ():
        if line.startswith(b"epoch 1/"):
            first_epoch = time.perf_counter() - started
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{command} failed.")
    return Measured(time.perf_counter() - started, first_epoch, usage.ru_maxrss * 1024 / 1e9)


def stored(*parts: str) -> dict:
    return json.loads(Path(*parts).read_text())


def main_job(versions: Versions, repeats: int) -> Figures:
    """Each repeat has its own seed, and the versions take turns."""
    for seed in range(repeats):
        for version, variables in versions.items():
            run = f"{version}, seed {seed}"
            training = measured("qgnn-train", "--bits", 8, "--seed", seed, "--out", run, **variables)
            build = measured("qgnn-hls", "build", run, "--out", f"{run} firmware", **variables)
            yield f"train and build, {version} (s)", training.seconds + build.seconds
            yield f"of which the build, {version} (s)", build.seconds
            yield f"to the end of the first epoch, {version} (s)", training.to_first_epoch
            yield f"its test MAE, {version} (MeV)", 1000 * stored(run, "metrics.json")["mae"]


def prediction(versions: Versions, repeats: int) -> Figures:
    """Each on a run of its own. Keras, which runs a copy without the stored program, must give the same file."""
    for _ in range(repeats):
        for version, variables in versions.items():
            Path(out := f"{version}.csv").unlink(missing_ok=True)
            command = measured("qgnn-predict", f"{version}, seed 0", "--data", "tracks.csv", "--out", out, **variables)
            yield f"qgnn-predict on 1.18M rows, {version} (s)", command.seconds
    shutil.copytree("now, seed 0", "in Keras", ignore=shutil.ignore_patterns("program.npz"))
    measured("qgnn-predict", "in Keras", "--data", "tracks.csv", "--out", "keras.csv")
    if not filecmp.cmp("keras.csv", "now.csv", shallow=False):
        raise click.ClickException("The stored program gives another pT than Keras.")


def comparison(versions: Versions, repeats: int) -> Figures:
    flags = "--model", "compact", "--bits", 4, 8, "--rows", 20_000, "--epochs", 3
    for repeat in range(repeats):
        for version, variables in versions.items():
            command = measured("qgnn-compare", *flags, "--out", f"comparison {repeat}, {version}", **variables)
            yield f"qgnn-compare of nine small trainings, {version} (s)", command.seconds


def training(peer: Path, repeats: int) -> Figures:
    """Each of the last epochs is a repeat. Ours are `qgnn-train`'s own, shuffling included."""
    for model in MODELS:
        for mode in ("loader", "collated"):
            command = (
                peer,
                HERE / "peer.py",
                "--model",
                model,
                "--mode",
                mode,
                "--tracks",
                20_480,
                "--epochs",
                repeats + 1,
            )
            for speed in json.loads(subprocess.check_output(list(map(str, command))))["tracks_per_second"]:
                yield f"{model}, PyTorch Geometric, {mode} (tracks/s)", speed
    forms = [
        (MODELS[0], "float", (), {}),
        (MODELS[0], "float, one core", (), {"OMP_NUM_THREADS": "1"}),
        (MODELS[0], "8 bits", ("--bits", 8), {}),
        (MODELS[1], "float", (), {}),
    ]
    for model, form, flags, variables in forms:
        # A quantised training spends most of its epochs as a float one.
        out, epochs = f"{model} {form}", repeats * 5 // 2 + 1 if flags else repeats + 1
        measured("qgnn-train", "--model", model, *flags, "--epochs", epochs, "--out", out, **variables)
        tracks = stored(out, "settings.json")["data"]["train"]
        for epoch in stored(out, "history.json")["epochs"][-repeats:]:
            yield f"{model}, qgnn, {form} (tracks/s)", tracks / epoch["seconds"]


def scaling() -> Figures:
    """Once each: the same file given once and ten times."""
    for copies in (1, 10):
        data, out = ["--data", *["tracks.csv"] * copies], f"{copies} copies"
        commands = {
            "qgnn-train --bits 8 --epochs 1": ("qgnn-train", "--bits", 8, "--epochs", 1, *data, "--out", out),
            "qgnn-predict": ("qgnn-predict", out, *data, "--out", f"{out}.csv"),
        }
        for name, command in commands.items():
            result = measured(*command)
            yield f"{name}, {copies * KAGGLE_ROWS / 1e6:.1f}M rows (s)", result.seconds
            yield f"{name}, {copies * KAGGLE_ROWS / 1e6:.1f}M rows (GB)", result.gigabytes


def unpacked_release(folder: Path) -> dict[str, str]:
    subprocess.run(["git", "-C", HERE.parent, "archive", RELEASE_1, "--output", f"{folder}.tar"], check=True)
    shutil.unpack_archive(f"{folder}.tar", folder)
    compileall.compile_dir(folder, quiet=1)
    return {"PYTHONPATH": str(folder)}


@click.command()
@click.option("--peer", type=click.Path(exists=True, path_type=Path), required=True, help="A Python with PyG.")
@click.option("--repeats", type=click.IntRange(2), default=3)
def main(peer: Path, repeats: int) -> None:
    figures, peer = defaultdict(list), peer.absolute()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        versions = {"release 1": unpacked_release(Path(folder, "release")), "now": {}}
        measured("qgnn-data", "simulate", "--rows", KAGGLE_ROWS, "--out", "tracks.csv")
        beside_release = (part(versions, repeats) for part in (main_job, prediction, comparison))
        for part in (*beside_release, training(peer, repeats), scaling()):
            for figure, value in part:
                click.echo(f"{figure}: {value:.4g}", err=True)
                figures[figure].append(value)
    click.echo(f"{available_cores()} cores, {platform.machine()}, Python {platform.python_version()}; simulated tracks")
    summaries = {"median": statistics.median, "lowest": min, "highest": max}

    def four_digits(value: float) -> str:
        return np.format_float_positional(value, 4, fractional=False, trim="-")

    rows = [
        {"figure": figure, **{key: four_digits(summary(values)) for key, summary in summaries.items()}}
        for figure, values in figures.items()
    ]
    click.echo(table(rows))


if __name__ == "__main__":
    main()
