"""The report of one run."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qgnn.evaluation.accuracy_plots import heat_map, residual_plot, resolution_plots
from qgnn.evaluation.model_plots import graph_drawing, learning_curves, saturation_plot
from qgnn.evaluation.report import Facts, Note, Part, Table, write_report
from qgnn.evaluation.thresholds import MAIN_THRESHOLD, THRESHOLDS, checked_thresholds
from qgnn.evaluation.trigger_plots import main_working_point, main_working_point_note, trigger_parts
from qgnn.training.runs import Run
from qgnn.training.settings import Settings, flag


def write_run_report(run: Run, thresholds: Iterable[float] = THRESHOLDS) -> Path:
    """Write, or write again, the run's `report.html` and `figures/`, with turn-on curves at `thresholds` in GeV."""
    name, test = model_name(run.settings), run.estimates("test")
    sections = {
        "Summary": _summary(run),
        "Accuracy": [residual_plot(test), heat_map(test), *resolution_plots({name: test})],
        "Trigger": trigger_parts({name: run}, checked_thresholds(thresholds)),
        "Model": _model(run),
        "Settings": [settings_table(run.settings)],
    }
    return write_report(run.path, f"Run {run.name}", run.data["source"], sections)


def model_name(settings: Settings) -> str:
    return f"{settings.model}, {settings.bits} bits" if settings.bits else f"{settings.model}, float"


def data_note(data: Mapping[str, Any]) -> Note:
    """Says what a run was trained and scored on, given its `Run.data`."""
    split = f"{data['train']:,} training, {data['validation']:,} validation and {data['test']:,} test tracks"
    text = f"{split}, from data with the fingerprint {data['fingerprint']}."
    if data["cut"] is None:
        return Note(
            f"{text} No filter: the few muons of very high pT dominate an MAE, so judge by the trigger figures."
        )
    return Note(
        f"{text} The {data['filter']} filter removed every muon above {data['cut']:.1f} GeV: "
        "a model trained with it cannot serve a trigger threshold above that."
    )


def settings_table(settings: Settings, without: Iterable[str] = ()) -> Table:
    """The flags that differ from the defaults, and the model."""
    defaults = {**Settings().to_dict(), "model": None}
    given = {
        name: value for name, value in settings.to_dict().items() if value != defaults[name] and name not in without
    }
    rows = [{"Flag": flag(name), "Value": _as_typed(value)} for name, value in given.items()]
    return Table("Every other flag had its default.", rows)


def _as_typed(value: Any) -> str:
    if isinstance(value, dict):
        value = tuple(f"{ours}={theirs}" for ours, theirs in value.items())
    return " ".join(map(str, value)) if isinstance(value, tuple) else str(value)


def _summary(run: Run) -> list[Part]:
    facts = {
        "Model": model_name(run.settings),
        "Test MAE [GeV]": run.metrics["mae"],
        "Validation MAE [GeV]": run.metrics["val_mae"],
        "Parameters": run.metrics["params"],
        "Multiplications": run.metrics["multiplications"],
        "Bit operations": run.metrics.get("bit_operations"),
    }
    parts: list[Part] = [Facts(facts), data_note(run.data)]
    if run.settings.validate_on_test:
        parts.append(
            Note("The test tracks also chose the best epoch and the cuts, so the figures are optimistic.", warning=True)
        )
    if point := main_working_point(run):
        trigger = {
            f"Relative rate at {MAIN_THRESHOLD:g} GeV": point.rate,
            "Rate / perfect estimator's": point.rate_over_perfect,
            "Plateau [%]": 100 * point.plateau,
        }
        parts += [Facts(trigger), main_working_point_note()]
    return parts


def _model(run: Run) -> list[Part]:
    parts: list[Part] = []
    if history := run.history():
        parts.append(learning_curves(history, run.metrics.get("best_epoch")))
    if architecture := run.settings.architecture:
        parts.append(graph_drawing(architecture))
    if saturation := run.metrics.get("saturation"):
        parts.append(saturation_plot(saturation))
    return parts
