"""keras-tuner's three oracles, made to start from the preset and never to propose a network twice.

They only propose. The chief keeps the trials, because an oracle's own files are not written atomically, and it takes
a few failures in a row for the end of the search.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import keras_tuner
import numpy as np
from keras_tuner.engine.hyperparameters import Choice
from keras_tuner.engine.trial import Trial as KerasTrial
from keras_tuner.oracles import BayesianOptimizationOracle, HyperbandOracle, RandomSearchOracle
from scipy.stats import rankdata
from sklearn.exceptions import ConvergenceWarning

from tuning.space import Space
from tuning.trials import Trial, ranked

Values = dict[str, Any]

_DRAWS = 500
"""This many draws without a new network mean that the space is used up."""
_STATUS = {
    "pending": "RUNNING",
    "scored": "COMPLETED",
    **dict.fromkeys(("diverged", "over_budget", "crashed"), "FAILED"),
}


class Algorithm(keras_tuner.Oracle):
    """A proposal depends only on the seed, the trials so far and `memory`, so a resumed search goes on as it would."""

    remembered: tuple[str, ...] = ()

    def __init__(self, space: Space, epochs: int, seed: int, **options: Any) -> None:
        hp = keras_tuner.HyperParameters()
        space.declare(hp)
        # keras-tuner takes a seed of 0 for no seed.
        super().__init__(keras_tuner.Objective("val_mae", "min"), hyperparameters=hp, seed=seed + 1, **options)
        self._space, self._epochs = space, epochs

    @property
    def memory(self) -> dict[str, Any]:
        return {key: self.get_state()[key] for key in self.remembered}

    def recall(self, memory: dict[str, Any]) -> None:
        self.set_state(self.get_state() | {key: memory[key] for key in self.remembered if key in memory})

    def propose(self, history: Sequence[Trial]) -> Trial | None:
        """The next trial, or None if there is nothing new to try until a pending one ends."""
        number = len(history) + 1
        self._history, self._random = history, np.random.default_rng([self.seed, number])
        self.trials = {str(trial.number): _for_keras_tuner(trial) for trial in history}
        if not (values := self.populate_space(str(number)).get("values")):
            return None
        candidate = self._space.candidate(values)
        size = self._space.size(candidate)
        epochs = values.get("tuner/epochs", self._epochs)
        return Trial(number, values, candidate, size.params, size.multiplications, epochs)

    def _random_values(self) -> Values | None:
        if not self._history:
            return dict(self.hyperparameters.values)
        return self._first_untried(map(self._values, self._random_points()))

    def _first_untried(self, offers: Iterable[Values]) -> Values | None:
        tried = {trial.candidate for trial in self._history}
        return next((values for values in offers if self._space.candidate(values) not in tried), None)

    def _random_points(self) -> np.ndarray:
        return self._random.random((_DRAWS, len(self.hyperparameters.space)))

    def _values(self, point: np.ndarray) -> Values:
        """The active hyperparameters at a point of the unit cube."""
        values: Values = {}
        for hp, position in zip(self.hyperparameters.space, point.tolist(), strict=True):
            if all(condition.is_active(values) for condition in hp.conditions):
                values[hp.name] = hp.prob_to_value(position)
        return values


class Random(Algorithm, RandomSearchOracle):
    pass


class Hyperband(Algorithm, HyperbandOracle):
    remembered = ("brackets", "current_bracket", "current_iteration")

    def __init__(self, space: Space, epochs: int, seed: int) -> None:
        # It sweeps without end; the number of trials stops it.
        super().__init__(space, epochs, seed, max_epochs=epochs, hyperband_iterations=None)


class Bayesian(Algorithm, BayesianOptimizationOracle):
    """The oracle's Gaussian process and confidence bound, on the trials' ranks, minimised over untried networks.

    One collapsed network's MAE would flatten the differences among the others, hence ranks. The oracle's own minimiser
    returns the same network again and again, and by default it starts only after three trials per dimension.
    """

    _NEIGHBOURHOOD = 0.15
    _CHANGES_A_CHOICE = 1 / 3
    _PARENTS = 3

    def __init__(self, space: Space, epochs: int, seed: int) -> None:
        super().__init__(space, epochs, seed, num_initial_points=5, alpha=0.05, beta=1.0)

    def populate_space(self, trial_id: str) -> dict[str, Any]:
        best = ranked(self._history)
        if self._history and (values := self._first_untried(self._with_new_choices((best or self._history)[0]))):
            return {"values": values}
        if len(best) < self.num_initial_points:
            return self._random_populate_space()
        self._fit_ranks(typical=best[len(best) // 2])
        offers = [self._values(point) for point in (*self._neighbours(best[: self._PARENTS]), *self._random_points())]
        mean, spread = self.gpr.predict([self._features(values) for values in offers], return_std=True)
        return {"values": self._first_untried(offers[index] for index in np.argsort(mean - self.beta * spread))}

    def _with_new_choices(self, trial: Trial) -> Iterator[Values]:
        """The trial with each backbone, then each graph, that none has had. They move the MAE far more than widths do.

        Backbones come first, because some graphs are good only with a backbone that reads their edges' attributes.
        """
        for hp in reversed(self.hyperparameters.space):
            if isinstance(hp, Choice):
                tried = {earlier.values.get(hp.name) for earlier in self._history}
                yield from (trial.values | {hp.name: option} for option in hp.values if option not in tried)

    def _neighbours(self, parents: Sequence[Trial]) -> np.ndarray:
        """Graphs and backbones have no order, so a neighbour keeps its parent's or takes any other."""
        points = self._random.choice([self._point(trial.values) for trial in parents], _DRAWS)
        nudged = self._random.normal(points, self._NEIGHBOURHOOD).clip(0, 1 - 1e-9)
        redrawn = np.where(self._random_points() < self._CHANGES_A_CHOICE, self._random_points(), points)
        return np.where([isinstance(hp, Choice) for hp in self.hyperparameters.space], redrawn, nudged)

    def _fit_ranks(self, typical: Trial) -> None:
        """A failed trial ranks last. A pending one counts as typical, which sends other workers elsewhere."""
        scores = [(typical if trial.status == "pending" else trial).val_mae for trial in self._history]
        ranks = rankdata([np.inf if score is None else score for score in scores])
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            self.gpr.fit([self._features(trial.values) for trial in self._history], ranks)

    def _point(self, values: Values) -> list[float]:
        return [hp.value_to_prob(values.get(hp.name, hp.default)) for hp in self.hyperparameters.space]

    def _features(self, values: Values) -> list[float]:
        """The point, with a flag for each option of a choice, so that any two options are equally far apart."""
        features: list[float] = []
        for hp, position in zip(self.hyperparameters.space, self._point(values), strict=True):
            features += [values[hp.name] == option for option in hp.values] if isinstance(hp, Choice) else [position]
        return features


ORACLES: dict[str, type[Algorithm]] = {"bayesian": Bayesian, "random": Random, "hyperband": Hyperband}


def _for_keras_tuner(trial: Trial) -> KerasTrial:
    hp = keras_tuner.HyperParameters()
    hp.values = trial.values
    converted = KerasTrial(hp, str(trial.number), _STATUS[trial.status])
    converted.score = trial.val_mae
    return converted
