import json

import numpy as np
import pytest
import scipy.sparse

from qgnn.errors import QgnnError
from qgnn.training import Settings
from qgnn.training.recipes import recipe_for
from qgnn.training.table1 import TABLE_1


def test_table_1_is_the_published_one(shared):
    published = np.genfromtxt(shared / "paper_table1.csv", delimiter=",", names=True, dtype=None)
    for row, theirs in zip(TABLE_1.values(), published, strict=True):
        assert (row.model, row.edges or "none", row.loss) == (theirs["preset"], theirs["edges"], theirs["loss"])
        assert (row.published_params, row.filter == "iqr") == (theirs["params_published"], theirs["test_set"] == "iqr")
        assert (row.mae, row.mae_std) == pytest.approx((theirs["mae"], theirs["mae_std"]), abs=1e-4)


def test_the_headlines_paper_recipe_is_row_20():
    recipe = recipe_for(Settings(recipe="paper"))
    assert recipe == recipe_for(Settings(row=20))
    assert (recipe.loss, recipe.target, recipe.learning_rate, recipe.weight_decay) == ("custom", "z", 1e-3, 5e-4)
    assert (recipe.filter, recipe.canonical, recipe.epochs(10**6)) == ("iqr", False, 50)


def test_a_row_brings_its_edges_and_filter_unless_they_are_given():
    settings = Settings(model="station-mpl-128", row=13)
    assert (settings.architecture.edges, recipe_for(settings).filter) == ("chain6", "none")
    settings = Settings(model="station-mpl-128", row=13, edges="full12", filter="iqr")
    assert (settings.architecture.edges, recipe_for(settings).filter) == ("full12", "iqr")


def test_the_papers_rate_halves_after_two_epochs_without_gain():
    recipe, scores = recipe_for(Settings(recipe="paper")), [1.0, 0.9, 0.89999, 0.95, 0.8, 0.85, 0.85]
    rates = [recipe.rates(scores[:epoch], epoch, 50, 1)[0, 0] for epoch in range(8)]
    assert rates == pytest.approx([1e-3] * 4 + [5e-4] * 3 + [2.5e-4])


def test_the_paper_stops_from_epoch_12_once_the_best_is_not_among_the_last_7():
    recipe = recipe_for(Settings(recipe="paper"))
    assert [recipe.stops([1] + [2] * later) for later in (10, 11)] == [False, True]
    assert [recipe.stops([2] * 9 + [1] + [2] * later) for later in (6, 7)] == [False, True]
    assert not recipe_for(Settings(recipe="paper", epochs=70)).stops([1] + [2] * 60)


def test_any_graph_goes_with_any_backbone():
    architecture = Settings(graph="feature-text", backbone="gat", widths=[4, 5], pooling="mean").architecture
    assert (architecture.backbone, architecture.edges, architecture.head) == (("gat", "gat"), None, (22, 16, 16))


def test_settings_survive_json():
    settings = Settings(edges=scipy.sparse.eye(4, k=1), widths=np.array([4, 4]), layer_bits=[4, 5, 6, 6, 6, 8])
    assert Settings(**json.loads(json.dumps(settings.to_dict()))) == settings
    assert settings.bits == 8


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"bits": 1}, "2 to 16"),
        ({"model": "compct"}, "compact"),
        ({"model": "lstm", "bits": 8}, "no firmware"),
        ({"model": "bdt", "widths": [3]}, "--widths"),
        ({"model": "compact", "recipe": "paper"}, "never trained"),
        ({"row": 1}, "--model tabnet"),
        ({"edges": "hub14"}, "7 nodes"),
        ({"backbone": ["gcn", "gat"]}, "one for each width"),
        ({"layer_bits": [8, 8]}, "needs 8 widths"),
        ({"widths": [10**6]}, "1024"),
        ({"loss": "pt", "target": "z"}, "Add --target pt"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(flags, cause):
    with pytest.raises(QgnnError, match=cause):
        recipe_for(Settings(**flags))
