"""A killed run carries on from its file."""

import json
import subprocess
import sys
import time

import pytest
import rareevent_rs as rev

PROBLEM = rev.SumTail(rev.Normal(), 200, above=100)


@pytest.mark.parametrize("goal", [{"samples": 3_000_001}, {"rel_error": 0.0006}], ids=str)
def test_a_killed_run_ends_with_the_bits_of_an_unbroken_one(goal, tmp_path):
    path = tmp_path / "run.json"
    source = f"""
import sys, time
import rareevent_rs as rev

# Saves often however slow the disk is, and waits to be killed however slow the test is.
def save_and_wait(run, save):
    save()
    run._next_save = run.seconds + 0.02
    if run.total.samples >= int(sys.argv[1]):
        time.sleep(60)

rev._run.simulation.Simulation._save = save_and_wait
problem = rev.SumTail(rev.Normal(), 200, above=100)
rev.estimate(problem, **{goal}, threads=1, checkpoint={str(path)!r})
"""

    def saved_samples():
        stored = json.loads(path.read_text())["estimate"] if path.exists() else '{"samples": 0}'
        return json.loads(stored)["samples"]

    for least in (300_000, 1_200_000):
        with subprocess.Popen([sys.executable, "-c", source, str(least)]) as child:
            while saved_samples() < least and child.poll() is None:
                time.sleep(0.005)
            child.kill()
    before = saved_samples()
    result = rev.estimate(PROBLEM, **goal, checkpoint=path)
    assert 1_200_000 <= before < result.samples
    assert result == rev.estimate(PROBLEM, **goal, rng=result.seed)


def test_a_finished_run_is_given_again_or_extended(tmp_path):
    path = tmp_path / "run.json"
    first = rev.estimate(PROBLEM, samples=5001, checkpoint=path)
    assert rev.estimate(PROBLEM, samples=5001, checkpoint=str(path)) == first
    longer = rev.estimate(PROBLEM, samples=9000, checkpoint=path)
    assert longer == rev.estimate(PROBLEM, samples=9000, rng=first.seed)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "problem", "options", "message"),
    [
        (lambda text: text[:-9], PROBLEM, {}, "cannot be read"),
        (lambda text: "", PROBLEM, {}, "cannot be read"),
        (lambda text: "[1, 2]", PROBLEM, {}, "not a checkpoint"),
        (lambda text: text.replace("5001", "5002"), PROBLEM, {}, "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 7'), PROBLEM, {}, "version 7"),
        (str, rev.SumTail(rev.Normal(), 200, above=101), {}, "another problem"),
        (str, PROBLEM, {"method": "tilt"}, "another method"),
        (str, PROBLEM, {"rng": 2}, "another seed"),
    ],
)
def test_a_wrong_file_is_refused_and_left_alone(damage, problem, options, message, tmp_path):
    path = tmp_path / "run.json"
    rev.estimate(PROBLEM, samples=5001, rng=1, checkpoint=path)
    path.write_text(text := damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        rev.estimate(problem, checkpoint=path, **options)
    assert path.read_text() == text


def test_a_failed_save_keeps_the_last_one(tmp_path, monkeypatch):
    def full_disk(handle):
        raise OSError("No space left on device")

    path = tmp_path / "run.json"
    rev.estimate(PROBLEM, samples=5001, rng=1, checkpoint=path)
    text = path.read_text()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.warns(rev.ReliabilityWarning, match="could not be saved.*No space"):
        result = rev.estimate(PROBLEM, samples=9000, checkpoint=path)
    assert (result.samples, path.read_text(), list(tmp_path.iterdir())) == (9000, text, [path])


def test_a_bad_path_is_named(tmp_path):
    for path in (3, tmp_path, tmp_path / "missing" / "run.json"):
        with pytest.raises((TypeError, ValueError), match="checkpoint must be"):
            rev.estimate(PROBLEM, checkpoint=path)


def test_a_run_saves_itself_while_under_way(tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr(rev._run.simulation, "_SOONEST_SAVE", 0.02)
    monkeypatch.setattr(
        rev._run.checkpoint.Checkpoint, "save", lambda _, run: saved.append(run.estimate.samples)
    )
    rev.estimate(PROBLEM, samples=2_000_000, threads=1, checkpoint=tmp_path / "run.json")
    assert any(0 < samples < 2_000_000 for samples in saved)
