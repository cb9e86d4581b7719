"""Training one model, epoch by epoch. Nothing here sees the test split."""

import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import keras
import numpy as np

from qgnn.budget.shrinking import Count, Shrinker, check
from qgnn.cores import available_cores
from qgnn.data import Splits
from qgnn.errors import Diverged
from qgnn.models.controls import fit_control
from qgnn.models.inference import estimator
from qgnn.models.isolation import stock_settings
from qgnn.models.presets import CONTROLS
from qgnn.training.checkpoint import Checkpoint
from qgnn.training.logic import importance_for
from qgnn.training.loop import Trainer, copy_values, device
from qgnn.training.losses import make_loss
from qgnn.training.progress import Advance, progress_display
from qgnn.training.recipes import CALIBRATED_SHARE, FOCUS_GEV
from qgnn.training.settings import Settings
from qgnn.training.setup import Setup, resolve
from qgnn.training.start import calibrate, take_over, target_for, untrained_model

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Fitted:
    """A model with the weights of its best epoch, and `estimate`, its compiled function from words to GeV."""

    model: keras.Model
    estimate: Callable[[np.ndarray], np.ndarray]
    val_mae: float
    tracks_per_second: float
    history: list[dict[str, Any]]
    best_epoch: int | None
    diverged: bool = False
    """Whether a loss that was not finite ended the training early."""
    initial_val_mae: float | None = None
    """With `init`, that of the first weights. If no epoch betters them they are kept, and `best_epoch` is 0."""


@stock_settings()
def fit(
    settings: Settings | Setup,
    splits: Splits,
    *,
    checkpoint: Path | None = None,
    progress: bool = True,
    count: Count | None = None,
) -> Fitted:
    """Train on `splits.train` and choose the best epoch on `splits.validation`.

    With `checkpoint`, the state is saved there after each epoch, and training goes on from it if it exists.
    With a budget, the last epoch is the only one within it, and `count` confirms its LUTs.
    Raises `Diverged` if no epoch ends with a finite score.
    """
    setup = resolve(settings)
    if setup.settings.model in CONTROLS:
        return _fit_control(setup, splits)
    state = Checkpoint.load(checkpoint) if checkpoint and checkpoint.exists() else Checkpoint()
    if not state.history:
        check_budget(setup, splits)
    training = _Training(setup, splits, state, count)
    if progress:
        logger.info("Training on %s: %d epochs of %d steps.", device(), training.epochs, training.steps)
        if state.history:
            logger.info("Resuming after epoch %d.", len(state.history))
    with training.spare_core, progress_display(len(state.history), training.epochs, progress) as (advance, announce):
        while not training.is_over() and training.run_epoch(advance):
            if checkpoint:
                state.save(checkpoint)
            announce(state.history[-1])
    return training.result()


@stock_settings()
def check_budget(setup: Setup, splits: Splits) -> None:
    """Refuse a budget that this model cannot meet."""
    if budget := setup.settings.budget:
        check(untrained_model(replace(setup, parent=None), splits), budget)


class _Training:
    def __init__(self, setup: Setup, splits: Splits, state: Checkpoint, count: Count | None) -> None:
        self.setup, self.splits, self.state, self.count = setup, splits, state, count
        self.settings, self.recipe = setup.settings, setup.recipe.sized_for(len(splits.train))
        self.epochs = self.recipe.epochs(len(splits.train))
        self.steps = -(-len(splits.train) // self.recipe.batch_size)
        self.float_epochs = int(self.epochs * self.recipe.float_share) if setup.precision else 0
        if self.settings.budget and self.recipe.float_share:
            # Formats fitted to untrained weights would saturate, and what saturates is pruned for good.
            self.float_epochs = min(max(self.float_epochs, 1), self.epochs - 1)
        self.target = target_for(setup, splits)
        self.targets = self.target.of(splits.train.true_pt)
        self.warming = len(state.history) <= self.float_epochs > 0
        self.trainer = self._trainer(self.warming)
        self.spare_core = ThreadPoolExecutor(1)
        self._evaluator_ahead: Future[None] | None = None
        self._successor_ahead: Future[Trainer] | None = None
        self.start: list[dict[str, Any]] = [{"epoch": 0, **self._validate()}] if setup.parent else []
        self.shrinker = None if self.warming else self._shrinker()
        self.first_weights = self.trainer.model.get_weights()
        for variable, value in zip(self.variables, state.variables, strict=bool(state.variables)):
            variable.assign(value)

    @property
    def variables(self) -> list[keras.Variable]:
        return [*self.trainer.variables, *(self.shrinker.variables if self.shrinker else ())]

    @property
    def scores(self) -> list[float]:
        """Those of the epochs that can be chosen: a float twin's cannot."""
        return [epoch["val_loss"] for epoch in self.state.history[self.float_epochs :]]

    @property
    def best(self) -> dict[str, Any] | None:
        """The epoch with the lowest validation loss, of those whose MAE is no worse than at the start."""
        first = self.epochs - 1 if self.settings.budget else self.float_epochs
        starts = [] if self.setup.new_budget else self.start
        limit = min((start["val_mae"] for start in starts), default=math.inf)
        epochs = [epoch for epoch in starts + self.state.history[first:] if epoch["val_mae"] <= limit]
        return min(epochs, key=lambda epoch: epoch["val_loss"], default=None)

    def is_over(self) -> bool:
        return len(self.state.history) == self.epochs or self.recipe.stops(self.scores)

    def run_epoch(self, advance: Advance) -> bool:
        """Whether the epoch ended with finite scores."""
        epoch, train = len(self.state.history), self.splits.train
        self._prepare(epoch)
        started = time.perf_counter()
        random = np.random.default_rng([self.settings.seed, epoch])
        order = random.permutation(len(train)) if self.settings.shuffle else np.arange(len(train))
        rates = self.recipe.rates(self.scores, epoch, self.epochs, self.steps)
        loss = self._steps(epoch, order, rates, advance)
        seconds = time.perf_counter() - started
        if self._evaluator_ahead:
            self._evaluator_ahead.result()
        record = {"loss": loss, **self._validate(), "learning_rate": float(rates[:, 0].mean()), "seconds": seconds}
        if not all(map(math.isfinite, record.values())):
            return False
        quantised = bool(self.settings.bits) and epoch >= self.float_epochs
        self.state.history.append({"epoch": epoch + 1, "quantised": quantised, **record})
        self.state.variables = [variable.numpy() for variable in self.variables]
        if self.best is self.state.history[-1]:
            self.state.best = self.trainer.model.get_weights()
        return True

    def result(self) -> Fitted:
        history, best = self.state.history, self.best
        problem = f"Training diverged in epoch {len(history) + 1}: the loss is not finite."
        if not (best and self.scores) or (self.shrinker and not self.is_over()):
            raise Diverged(f"{problem} Try a lower --learning-rate or another --target.")
        if not self.is_over():
            logger.warning("%s The best epoch before it is kept.", problem)
        self._restore(best)
        if self.best is not best:
            # The trim that met the budget has left it worse than the start.
            self._restore(best := self.start[0])
        if not best["epoch"]:
            logger.warning("No epoch did better on validation tracks than the weights of --init, so those are kept.")
        timed = history[max(self.float_epochs, 1) :] or history
        speed = len(self.splits.train) * len(timed) / sum(epoch["seconds"] for epoch in timed)
        return Fitted(
            *self.trainer.hand_over(),
            best["val_mae"],
            speed,
            history,
            best["epoch"],
            not self.is_over(),
            self.start[0]["val_mae"] if self.start else None,
        )

    def _restore(self, epoch: dict[str, Any]) -> None:
        """Give the model the weights of the best epoch or of the start, within the budget."""
        self.trainer.model.set_weights(self.state.best if epoch["epoch"] else self.first_weights)
        if self.shrinker:
            self.shrinker.finish()
            epoch |= self._validate()

    def _steps(self, epoch: int, order: np.ndarray, rates: np.ndarray, advance: Advance) -> float:
        """An epoch's steps, with a budget's rounds between them. Returns the mean loss."""
        if not self.shrinker:
            return self.trainer.epoch(self.splits.train.words, self.targets, order, rates, advance)
        batches, before = (
            np.resize(order, (self.steps, self.recipe.batch_size)),
            (epoch - self.float_epochs) * self.steps,
        )
        due, total = self.shrinker.due(before + np.arange(self.steps)), 0.0
        for steps in np.split(np.arange(self.steps), np.flatnonzero(np.diff(due)) + 1):
            share = len(steps) / self.steps
            loss = self.trainer.epoch(
                self.splits.train.words, self.targets, batches[steps], rates[steps], lambda _: None
            )
            total += share * loss
            self.shrinker.advance(before + steps[-1] + 1)
            advance(share)
        return total

    def _shrinker(self) -> Shrinker | None:
        if not (budget := self.settings.budget):
            return None
        steps = (self.epochs - self.float_epochs) * self.steps
        words, importance = [self.splits.train.words], importance_for(self.recipe)
        return Shrinker(self.trainer.model, budget, words, importance, steps, self.count)

    def _trainer(self, warming: bool) -> Trainer:
        trainer = Trainer(
            untrained_model(replace(self.setup, precision=None) if warming else self.setup, self.splits),
            make_loss(self.recipe.loss, floor=self.targets.min(), focus=self.target.of(np.array([FOCUS_GEV])).item()),
            self.recipe,
        )
        # A budget adds to the model before its step is compiled.
        return trainer if self.settings.budget and not warming else trainer.or_earlier()

    def _prepare(self, epoch: int) -> None:
        if epoch == self.float_epochs > 0:
            twin, ahead = self.trainer, self._successor_ahead
            self.trainer, self.warming = ahead.result() if ahead else self._trainer(warming=False), False
            take_over(self.trainer.model, twin.model, self.splits)
            # A new optimizer's first steps are full-sized in every weight, and would undo the twin's work.
            copy_values(twin.optimizer.variables, self.trainer.optimizer.variables)
            self.shrinker = self._shrinker()
        elif not self.shrinker and self.float_epochs < epoch <= self.epochs * CALIBRATED_SHARE:
            calibrate(self.trainer.model, self.splits)
        self.trainer.compile(meanwhile=self._compile_ahead)

    def _compile_ahead(self) -> None:
        """A step gains little from a second core, so that one compiles what comes next."""
        if not self._evaluator_ahead and available_cores() > 1:
            words = self.splits.validation.words
            self._evaluator_ahead = self.spare_core.submit(self.trainer.evaluate.compile_for, words)
            if self.warming and not self.settings.budget:
                self._successor_ahead = self.spare_core.submit(self._compiled_successor)

    def _compiled_successor(self) -> Trainer:
        trainer = self._trainer(warming=False)
        trainer.compile()
        trainer.evaluate.compile_for(self.splits.validation.words)
        return trainer

    def _validate(self) -> dict[str, float]:
        validation = self.splits.validation
        estimate, regressed = self.trainer.evaluate(validation.words).T
        loss = self.trainer.loss(self.target.of(validation.true_pt)[:, None], regressed[:, None])
        return {"val_loss": float(loss), "val_mae": _mae(validation.true_pt, estimate)}


def _mae(pt: np.ndarray, estimate: np.ndarray) -> float:
    return float(np.abs(estimate.astype(float) - pt).mean())


def _fit_control(setup: Setup, splits: Splits) -> Fitted:
    started = time.perf_counter()
    model = fit_control(
        setup.settings.model, splits, target_for(setup, splits), setup.settings.seed, setup.settings.modes == "all"
    )
    speed = len(splits.train) / (time.perf_counter() - started)
    estimate = estimator(model)
    return Fitted(model, estimate, _mae(splits.validation.true_pt, estimate(splits.validation.words)), speed, [], None)
