"""Studies with real searches and real processes. They load the programs of test_search.py."""

import csv
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from motions import workshop_task

import jcodesign
from jcodesign.studies.combinations import combine
from jcodesign.studies.folder import pending_run
from jcodesign.studies.job import Job
from jcodesign.studies.room import Room
from jcodesign.studies.run import study
from jcodesign.studies.workers import in_workers

QUICK = {"population": 64, "generations": 40}
FLAGS = ["--seeds", "0-1", "--vary", "payload=0.5,0.7", "--population", "64", "--generations", "40"]
FLAGS += ["--vary", "without=refinement"]  # which would be most of the time


def rows_but_seconds(folder):
    with (folder / "runs.csv").open(newline="", encoding="utf-8") as file:
        return [row | {"seconds": ""} for row in csv.DictReader(file)]


def test_killed_with_its_workers_and_resumed_it_gives_the_same_table(tmp_path):
    task, whole, killed = workshop_task(tmp_path), tmp_path / "whole", tmp_path / "killed"
    vary = {"payload": [0.5, 0.7], "without": ["refinement"]}
    asked = {"seeds": range(2), "vary": vary, "side_by_side": 1, **QUICK}
    found = study(task, out=whole, **asked)
    result = jcodesign.load_result(found.runs[-1].folder)
    assert result.feasible and result.metrics == pytest.approx(found.runs[-1].metrics)
    assert (result.task.payload, result.settings["seed"]) == (0.7, 1)

    # Begun as that one was, its workers have as many devices, and so compile nothing.
    killed.mkdir()
    shutil.copy(whole / "study.json", killed)
    command = [sys.executable, "-m", "jcodesign", "study", task.source, "--out", killed, *FLAGS]
    with subprocess.Popen([*command, "--side-by-side", "2"], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(killed.glob("runs/*/seed-1/checkpoint.npz")):
            time.sleep(0.01)
        process.kill()
        _, said = process.communicate(timeout=30)  # the pipe is open while any worker lives
    assert process.returncode == -signal.SIGKILL, said
    assert 0 < len(list(killed.glob("runs/*/*/run.json"))) < 4

    study(task, out=killed, **asked)
    assert rows_but_seconds(killed) == rows_but_seconds(whole)


class Unpickled:
    """Calls a function in the process that receives it."""

    def __init__(self, function):
        self.function = function

    def __reduce__(self):
        return self.function, ()


def test_a_worker_that_dies_fails_one_run_and_is_replaced(tmp_path):
    [sound] = combine(workshop_task(tmp_path), {}, {}, {}, seeds=2)
    deadly = replace(sound, task=Unpickled(lambda: os.kill(os.getpid(), signal.SIGKILL)))
    refused = replace(sound, options={"population": 1})
    jobs = [Job(each, pending_run(tmp_path, each, k)) for k, each in enumerate([deadly, refused])]
    first, second = in_workers(jobs, Room(workers=1, devices=1))
    assert (first.status, first.error) == ("failed", "its process ended with signal 9")
    assert second.error.startswith("InputError: population: must be")
