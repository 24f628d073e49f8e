"""Checkpoints of independent searches: they resume, and go by the names that release 1 gave."""

import json
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.engine import tasks
from emgraph.problems.traffic import flows
from tests.support import Sample, rows

EDGES = [(v, (3 * v + step) % 12, 1 + (v + step) % 3) for v in range(12) for step in (1, 2)]
CALLS = {
    "pairs": ("congestion", {"method": "pairs", "samples": 100, "seed": 5}),
    "trees": ("congestion", {"method": "trees", "samples": 9, "hops": True}),
    "exact": ("congestion", {"method": "exact", "ties": "split", "of": "vertices"}),
    "demands": ("traffic", {"demands": [(1, 7, 2.5), (3, 7, 1), (2, 0, 4)], "split": "weight"}),
    "all pairs": ("traffic", {"all_pairs": True}),
    "greedy": ("upgrade", {"budget": 2}),
    "evaluate": ("upgrade", {"evaluate": [3], "long_paths": 2}),
    "sampled": ("upgrade", {"budget": 2, "method": "sampled", "evaluation_samples": 9}),
    "distances": ("distances", {}),
    "some distances": ("distances", {"sources": [1, 2, 5], "targets": [4, 9], "hops": True}),
}
# For each call, what release 1 left behind: its job, less the store's path, and its tasks' digests.
RELEASE = Path(__file__).with_name("checkpoints-1.json")


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    return Sample(list(range(12)), EDGES).store(tmp_path_factory.mktemp("graph"))


@pytest.mark.parametrize("name", CALLS)
def test_jobs_and_tasks_have_the_names_of_release_1(graph, monkeypatch, name):
    jobs, digests, checkpointing, digest = [], [], tasks.checkpointing, tasks.task_digest

    def noting_job(run, job, inputs):
        jobs.append(job)
        return checkpointing(run, job, inputs)

    def noting_digest(search, task):
        digests.append(digest(search, task))
        return digests[-1]

    monkeypatch.setattr(tasks, "checkpointing", noting_job)
    monkeypatch.setattr(tasks, "task_digest", noting_digest)
    command, options = CALLS[name]
    getattr(eg, command)(graph, **options)
    recorded = json.loads(RELEASE.read_text())[name]
    assert jobs == [f"{recorded['job']} on {graph.path}"]
    assert sorted(set(digests)) == recorded["tasks"]


def test_an_interrupted_job_does_only_the_rest(graph, tmp_path, monkeypatch):
    monkeypatch.setenv("EMGRAPH_CHECKPOINT_SECONDS", "0")
    monkeypatch.setattr("emgraph.problems.traffic.routing.task_roots", lambda _: 3)
    expected, finished, remarks = rows(eg.traffic(graph, all_pairs=True)), [], flows.demand_remarks

    def interrupted_once(task, *rest):
        finished.append(int(task.roots[0]))
        if len(finished) == 3:
            raise KeyboardInterrupt
        return remarks(task, *rest)

    monkeypatch.setattr(flows, "demand_remarks", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        eg.traffic(graph, all_pairs=True, scratch=tmp_path)
    assert rows(eg.traffic(graph, all_pairs=True, scratch=tmp_path)) == expected
    assert finished == [0, 3, 6, 6, 9]
