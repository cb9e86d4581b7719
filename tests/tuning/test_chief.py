import math
from dataclasses import replace

import numpy as np
import pytest

from qgnn.graphs.definitions import GRAPHS
from qgnn.models.presets import BACKBONES
from qgnn.training.settings import Settings
from tuning import Plan, protocol, store
from tuning.plan import ALGORITHMS
from tuning.trials import ranked

each_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


@each_algorithm
def test_a_cap_far_below_the_preset_still_gets_every_trial(bench, algorithm):
    trials = bench(Plan(max_params=200, trials=12, algorithm=algorithm), Settings()).run()
    assert [trial.status for trial in trials] == ["scored"] * 12
    assert max(trial.params for trial in trials) <= 200
    assert len({(trial.candidate, trial.epochs) for trial in trials}) == 12


@each_algorithm
def test_a_space_smaller_than_the_trials_is_tried_whole_and_once(bench, algorithm):
    trials = bench(Plan(max_params=40, trials=10, algorithm=algorithm)).run()
    # On 11 inputs these take 27, 40, 33, 39 and 37 parameters; nothing else takes 40 or fewer.
    assert sorted(trial.candidate.head for trial in trials) == [(2,), (2, 2), (2, 2, 2), (2, 3), (3,)]


@each_algorithm
def test_scores_that_are_not_finite_neither_end_the_search_nor_win(bench, algorithm):
    scores = {1: math.nan, 2: math.nan, 3: -math.inf, 4: math.inf, 10: math.nan}
    trials = bench(Plan(max_params=500, trials=14, algorithm=algorithm)).run(scores)
    assert len(trials) == 14
    assert {trial.number for trial in trials if trial.status == "diverged"} == set(scores)
    assert {trial.number for trial in ranked(trials)} == set(range(1, 15)) - set(scores)


@each_algorithm
def test_a_search_stopped_in_every_trial_ends_as_one_that_never_stopped(bench, algorithm, tmp_path):
    plan = Plan(max_params=500, trials=14 if algorithm == "hyperband" else 8, algorithm=algorithm)
    for number in range(1, plan.trials + 2):
        resumed = bench(plan, state=store.load(tmp_path))
        if number > 1:
            interrupted = resumed.chief.create_trial("worker")
            assert interrupted.trial_id == str(number - 1)
            resumed.answer(interrupted)
        resumed.chief.create_trial("worker")
        store.save(tmp_path, resumed.chief.state)
    assert resumed.chief.finished
    assert store.load(tmp_path).trials == bench(plan).run()


def test_more_trials_extend_a_finished_search(bench):
    plan = Plan(max_params=500, trials=9, algorithm="random")
    first = bench(plan)
    before = first.run()
    after = bench(replace(plan, trials=11), state=first.chief.state).run()
    assert (after[:9], len(after)) == (before, 11)


def test_the_seed_decides_the_candidates(bench):
    plan = Plan(max_params=500, trials=4, algorithm="random")
    zero, again, one = (bench(plan, Settings(model="mlp", seed=seed)).run() for seed in (0, 0, 1))
    assert zero == again != one


def test_hyperband_trains_the_best_of_each_round_for_longer(bench):
    trials = bench(Plan(max_params=500, trials=13, algorithm="hyperband"), epochs=9).run()
    assert [trial.epochs for trial in trials] == [1] * 9 + [3] * 3 + [9]
    best_first = sorted(trial.val_mae for trial in trials[:9])
    assert [trial.val_mae for trial in trials[9:]] == [*best_first[:3], best_first[0]]


def test_bayesian_search_learns_from_its_trials(bench):
    def late_scores(algorithm):
        plan = Plan(max_params=2000, trials=16, algorithm=algorithm)
        searches = [bench(plan, Settings(model="mlp", head=(4, 4, 4, 8), seed=seed)).run() for seed in range(2)]
        return np.mean([trial.val_mae for trials in searches for trial in trials[8:]])

    assert late_scores("bayesian") < late_scores("random") - 0.5


def test_bayesian_search_finds_the_best_graph_and_backbone_with_one_trial_for_each(bench):
    graphs = [name for name, graph in GRAPHS.items() if graph.edges()]
    trials = len(BACKBONES) + len(graphs)
    search = bench(Plan(max_params=3005, trials=trials, search=("graph", "backbone")), Settings())
    while (message := search.chief.create_trial("worker")).status != "STOPPED":
        candidate = protocol.read_assignment(message)[0]
        search.answer(message, 3.0 - ("sage" in candidate.backbone) - (candidate.graph == graphs[-1]))
    assert ranked(search.chief.state.trials)[0].val_mae == 1


@each_algorithm
def test_workers_at_once_get_different_candidates(bench, algorithm):
    search = bench(Plan(max_params=500, trials=9, algorithm=algorithm))
    for _ in range(3):
        for message in [search.chief.create_trial(worker) for worker in "abc"]:
            search.answer(message)
    assert search.chief.finished
    assert len({(trial.candidate, trial.epochs) for trial in search.chief.state.trials}) == 9


def test_a_silent_workers_trial_goes_to_another_and_its_late_answer_is_dropped(bench):
    search = bench(Plan(max_params=500, trials=1, worker_timeout=10))
    chief = search.chief
    lost = chief.create_trial("a")
    search.now = 8
    chief.get_trial(lost.trial_id)
    search.now = 16
    assert chief.create_trial("b").status == "IDLE"
    search.now = 19
    taken = chief.create_trial("b")
    assert (taken.trial_id, protocol.read_assignment(taken)) == (lost.trial_id, protocol.read_assignment(lost))
    search.answer(taken, 1.5)
    search.answer(lost, 0.5)
    assert [trial.val_mae for trial in chief.state.trials] == [1.5]
    assert chief.has_workers
    assert chief.create_trial("b").status == "STOPPED"
    assert not chief.has_workers


def test_an_answer_about_another_candidate_is_dropped(bench):
    search, other = (bench(Plan(max_params=cap, trials=1)) for cap in (500, 100))
    search.chief.create_trial("a")
    search.answer(other.chief.create_trial("a"))
    assert not search.chief.finished


def test_a_candidate_that_kills_its_workers_is_replaced(bench):
    search = bench(Plan(max_params=500, trials=2))
    assert [search.chief.create_trial("worker").trial_id for _ in range(3)] == ["1"] * 3
    assert [trial.status for trial in search.run()] == ["crashed", "scored", "scored"]
