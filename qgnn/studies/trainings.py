"""Many trainings on one set of tracks, which go on after a stop and past one that diverges."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qgnn.errors import Diverged, QgnnError
from qgnn.files import read_json, staged, write_json
from qgnn.quiet import load_tensorflow
from qgnn.reports.series import Series
from qgnn.studies.jobs import Job
from qgnn.studies.workers import Workers
from qgnn.training.runs import AFTER_TRAINING, METRICS, REPORT, RUNS, SETTINGS, Run, open_run, read_settings
from qgnn.training.settings import Settings

if TYPE_CHECKING:
    from qgnn.data import Tracks

SEEDS = 3
DIVERGED = "diverged.json"
_MOST_SEEDS = 100

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """A series to train, from the seed of its `settings` up. Its runs are `runs/<stem>-seed<N>`."""

    name: str
    stem: str
    settings: Settings
    seeds: int
    quantise_after: tuple[int, ...] = ()
    """Widths to round each finished run to, without training."""
    after: "Plan | None" = None
    """The earlier plan whose run of the same seed each training goes on from."""

    def __post_init__(self) -> None:
        if not 1 <= self.seeds <= _MOST_SEEDS:
            raise QgnnError(f"--seeds is how many to train, from 1 to {_MOST_SEEDS}, not {self.seeds}.")


@dataclass(frozen=True)
class _Training:
    plan: Plan
    settings: Settings
    folder: Path
    parent: "_Training | None"

    @property
    def is_first_seed(self) -> bool:
        return self.settings.seed == self.plan.settings.seed

    @property
    def missing_widths(self) -> list[int]:
        return [bits for bits in self.plan.quantise_after if not (self.folder / AFTER_TRAINING.format(bits)).exists()]

    @property
    def is_done(self) -> bool:
        files = (METRICS, REPORT) if self.is_first_seed else (METRICS,)
        is_whole = all((self.folder / name).exists() for name in files) and not self.missing_widths
        return is_whole or (self.folder / DIVERGED).exists()

    @property
    def first(self) -> "_Training":
        """The one from scratch that leads to this."""
        return self.parent.first if self.parent else self

    def resolved_settings(self) -> Settings:
        if not self.parent:
            return self.settings
        if (self.parent.folder / DIVERGED).exists():
            raise Diverged(f"{self.parent.plan.name}, which it goes on from, has diverged.")
        # One that has begun keeps its start, though a budget may have been added before it.
        begun = read_settings(self.folder)[0].init if (self.folder / SETTINGS).exists() else None
        return replace(self.settings, init=begun or str(self.parent.folder))


def _do(chain: Sequence[_Training], tracks: "Tracks") -> None:
    for training in chain:
        try:
            if not training.is_done:
                _train(training, tracks)
        except Diverged as error:
            _log.warning("%s The other trainings go on.", error)
            write_json(training.folder / DIVERGED, {"cause": str(error)})


def train_series(plans: Sequence[Plan], tracks: "Tracks", folder: Path, workers: Workers) -> list[Series]:
    """Train what `folder` still lacks of each plan. The plans' settings all name the `tracks`."""
    trainings = [training for plan in plans for training in _trainings(plan, folder)]
    chains: dict[Path, list[_Training]] = {}
    for training in trainings:
        if not training.is_done:
            chains.setdefault(training.first.folder, []).append(training)

    def title(first: _Training, *later: _Training) -> str:
        more = f", and {len(later)} that go{'es' * (len(later) == 1)} on from it" if later else ""
        return f"{trainings.index(first) + 1} of {len(trainings)}: {first.plan.name}, seed {first.settings.seed}{more}"

    jobs = [
        Job(title(*chain), chain[0].folder.name, partial(_do, chain), chain[0].plan.stem) for chain in chains.values()
    ]
    if done := len(trainings) - sum(map(len, chains.values())):
        _log.info("%d of %d trainings are already done.", done, len(trainings))
    workers.do(jobs, tracks, plans[0].settings, folder)
    return [_series(plan, folder) for plan in plans]


def _trainings(plan: Plan, folder: Path) -> list[_Training]:
    seeds = range(plan.settings.seed, plan.settings.seed + plan.seeds)
    parents = _trainings(plan.after, folder) if plan.after else [None] * plan.seeds
    return [
        _Training(plan, replace(plan.settings, seed=seed), folder / RUNS / f"{plan.stem}-seed{seed}", parent)
        for seed, parent in zip(seeds, parents, strict=True)
    ]


def _train(training: _Training, tracks: "Tracks") -> None:
    from qgnn.studies.train import train

    run = train(training.resolved_settings(), training.folder, tracks=tracks, report=training.is_first_seed)
    for bits in training.missing_widths:
        estimates = quantised_estimates(run, bits, tracks)
        with staged(run.path / AFTER_TRAINING.format(bits)) as unfinished, unfinished.open("wb") as file:
            np.save(file, estimates)


def quantised_estimates(run: Run, bits: int, tracks: "Tracks") -> np.ndarray:
    """The test estimates of a float run, quantised after training."""
    _log.info("Quantising %s to %d bits without training.", run.path, bits)
    load_tensorflow()
    from qgnn.models import estimate
    from qgnn.training import load_splits, quantise_after_training

    splits = load_splits(replace(run.settings, init=None), tracks)
    return estimate(quantise_after_training(run, bits, splits), splits.test.words)


def _series(plan: Plan, folder: Path) -> Series:
    runs, diverged = [], []
    for training in _trainings(plan, folder):
        if (training.folder / DIVERGED).exists():
            cause = read_json(training.folder / DIVERGED).get("cause")
            diverged.append(f"{plan.name}, seed {training.settings.seed}, is left out of the means. {cause}")
        else:
            runs.append(open_run(training.folder))
    return Series(plan.name, plan.settings, runs, diverged)
