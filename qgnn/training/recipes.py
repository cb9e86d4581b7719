"""How each kind of model is trained: our way, or the way of a row of Table 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qgnn.budget.limits import WARM_SHARE
from qgnn.errors import QgnnError
from qgnn.models.presets import BASELINES
from qgnn.training.settings import Settings
from qgnn.training.table1 import Row

CALIBRATED_SHARE = 0.5
"""Ranges follow the weights for this share of the training. Then they stay, and the weights settle on them."""
FOCUS_GEV = 20.0
"""Where a threshold of 22 GeV cuts on the estimate, give or take."""

_MOST_EPOCHS = 60
_FEWEST_EPOCHS = 4
_TRACKS_SEEN = {"compact": 45e6, "mlp": 45e6, "reference": 22e6, **dict.fromkeys(BASELINES, 4e6)}
_USUAL_TRACKS_SEEN = 12e6
# TabNet's is its own library's default. At the usual rate it ends 4% worse.
_RATES = {"reference": 5e-3, "tabnet": 2e-2}
_USUAL_RATE = 2e-3
_NARROW_RATE = 1e-2
_NARROW = 48
_AMPLE_BITS = 8
_SOAP_LENGTH = 0.4
_WARM_UP_SHARE = 0.02
_FEWEST_STEPS = 64
_SMALLEST_BATCH = 16
_FINE_TUNING_RATE = 0.2
_BUDGET_LENGTH = 4
_NEW_BUDGET_LENGTH = 0.5
# The pT-weighted losses need a positive target.
_TARGETS_OF = {"pt": ("pt", "inverse"), "pt-text": ("pt", "inverse"), "trigger": ("log",)}
_SIGMOID_ROW_TARGET = "minmax"


@dataclass(frozen=True)
class Recipe:
    filter: str
    canonical: bool
    """Whether tracks are rotated and mirrored into one frame; see `qgnn.models.features.Features`."""
    loss: str
    target: str
    learning_rate: float
    batch_size: int = 1024
    optimizer: str = "adam"
    fewest_steps: int = 0
    """A small file gets smaller batches, so that an epoch has this many steps."""
    most_epochs: int = _MOST_EPOCHS
    tracks_seen: float = math.inf
    """Training ends after about this many tracks, so large files get fewer epochs."""
    schedule: str = "cosine"
    """"cosine" over the whole training; or `decay` times the rate on each "plateau" of, or "every", `wait` epochs."""
    decay: float = 1.0
    wait: int = 1
    patience: int | None = None
    """Training stops, from `patient_from` on, once the best epoch is not among this many last ones."""
    patient_from: int = 0
    weight_decay: float = 0.0
    """Coupled, as in PyTorch's Adam: added to the gradient."""
    float_share: float = 0.0
    """The share of a quantised model's epochs that its float twin trains first."""
    settling: float = 0.0
    """How hard the last step pulls quantised weights to their codes; see `ArithmeticLayer.settle`."""
    torch_start: bool = False
    """Whether weights start as PyTorch's do."""
    output_activation: str | None = None

    def epochs(self, tracks: int) -> int:
        return round(min(max(self.tracks_seen / tracks, _FEWEST_EPOCHS), self.most_epochs))

    def sized_for(self, tracks: int) -> "Recipe":
        """With the batch that this many tracks allow."""
        allowed = max(tracks // self.fewest_steps, _SMALLEST_BATCH) if self.fewest_steps else tracks
        return replace(self, batch_size=min(self.batch_size, allowed, tracks))

    def rates(self, scores: Sequence[float], epoch: int, epochs: int, steps: int) -> np.ndarray:
        """A learning rate and a settling strength for each step of an epoch, counted from 0.

        `scores` are the earlier epochs' on the validation split.
        """
        done = (epoch + (np.arange(steps) + 0.5) / steps) / epochs
        if self.schedule == "cosine":
            share = np.minimum(done / _WARM_UP_SHARE, 1) * (1 + np.cos(np.pi * done)) / 2
        else:
            decays = epoch // self.wait if self.schedule == "every" else _plateaus(scores, self.wait)
            share = np.full(steps, self.decay**decays)
        late = np.maximum(done - CALIBRATED_SHARE, 0) / (1 - CALIBRATED_SHARE)
        return np.column_stack([self.learning_rate * share, self.settling * late**2])

    def stops(self, scores: Sequence[float]) -> bool:
        if self.patience is None or not scores or len(scores) < self.patient_from:
            return False
        return len(scores) - int(np.argmin(scores)) > self.patience


def recipe_for(settings: Settings, new_budget: bool = False) -> Recipe:
    """The recipe in force, with the user's changes. `new_budget`: whether the run of `init` had another, or none."""
    row = settings.paper_row
    recipe = _paper(row) if row else _default(settings)
    if settings.budget:
        longer = {name: getattr(recipe, name) * _BUDGET_LENGTH for name in ("tracks_seen", "most_epochs")}
        recipe = replace(recipe, **longer, float_share=WARM_SHARE, settling=0.0)
    if settings.init:
        # What pruning takes away has to be learnt again, which is more than fine-tuning.
        rate, length = (1, _NEW_BUDGET_LENGTH) if new_budget else (_FINE_TUNING_RATE, 1)
        recipe = replace(
            recipe,
            learning_rate=recipe.learning_rate * rate,
            tracks_seen=recipe.tracks_seen * length,
            most_epochs=round(recipe.most_epochs * length),
            float_share=0,
            torch_start=False,
        )
    names = ("filter", "loss", "target", "learning_rate", "batch_size")
    changes = {name: getattr(settings, name) for name in names if getattr(settings, name) is not None}
    if settings.loss in _TARGETS_OF and not row:
        changes.setdefault("target", _TARGETS_OF[settings.loss][0])
    if settings.target not in (None, _SIGMOID_ROW_TARGET):
        changes["output_activation"] = None
    if settings.epochs:
        changes |= {"most_epochs": settings.epochs, "tracks_seen": math.inf, "patience": None}
    if settings.batch_size:
        changes["fewest_steps"] = 0
    recipe = replace(recipe, **changes)
    if recipe.target not in (suited := _TARGETS_OF.get(recipe.loss, (recipe.target,))):
        raise QgnnError(f"--loss {recipe.loss} cannot work on --target {recipe.target}. Add --target {suited[0]}.")
    return recipe


def _default(settings: Settings) -> Recipe:
    kept = settings.filter or "iqr"
    architecture = settings.architecture
    narrow = architecture is not None and max(architecture.widths + architecture.head, default=0) <= _NARROW
    return Recipe(
        filter=kept,
        canonical=True,
        loss="mae" if kept == "iqr" or settings.target not in (None, "log") else "trigger",
        # Unfiltered pT spans three decades, and a trigger cares for its relative error.
        target="z" if kept == "iqr" else "log",
        learning_rate=_NARROW_RATE if narrow else _RATES.get(settings.model, _USUAL_RATE),
        # On wide layers its products cost more than it saves.
        optimizer="soap" if narrow else "adam",
        # Only a wide network has weights enough to overfit.
        weight_decay=0.0 if narrow else 1e-5,
        tracks_seen=_TRACKS_SEEN.get(settings.model, _USUAL_TRACKS_SEEN) * (_SOAP_LENGTH if narrow else 1),
        fewest_steps=_FEWEST_STEPS,
        # With many bits little is left to learn after rounding, and float epochs pass while the next step compiles.
        float_share=0.6 if (settings.bits or 0) >= _AMPLE_BITS else 1 / 3,
        settling=0.02,
    )


def _paper(row: Row) -> Recipe:
    common = Recipe(row.filter, False, row.loss, row.target, row.learning_rate, row.batch_size, most_epochs=row.epochs)
    if row.model == "tabnet":
        return replace(common, schedule="every", decay=0.9, wait=10, patience=3)
    if row.model in BASELINES:
        return replace(common, schedule="plateau", decay=0.8, wait=5, patience=10)
    return replace(
        common,
        schedule="plateau",
        decay=0.5,
        wait=2,
        patience=7,
        patient_from=12,
        weight_decay=5e-4,
        torch_start=True,
        output_activation="sigmoid" if row.target == _SIGMOID_ROW_TARGET else None,
    )


def _plateaus(scores: Sequence[float], wait: int) -> int:
    """How many times `wait` epochs in a row have passed without a relative gain of 1e-4."""
    best, waited, plateaus = math.inf, 0, 0
    for score in scores:
        if score + 1e-4 * abs(score) < best:
            best, waited = score, 0
        elif (waited := waited + 1) == wait:
            plateaus, waited = plateaus + 1, 0
    return plateaus
