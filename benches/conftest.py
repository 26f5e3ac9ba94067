"""Races the library against its peers, and prints the ratios.

The speed of a shared machine drifts from second to second. So the peers run in turn with the
library in every round, and a ratio is the median of the rounds' ratios.
"""

import math
import os
import statistics
import time

import pytest

ROUNDS = int(os.environ.get("ROUNDS", "41"))
_ROWS = []


def _timed(run):
    """`run` returns a log-estimate, its relative error and the steps that it took."""
    start = time.perf_counter()
    log_value, rel_error, steps = run()
    return log_value, rel_error, (time.perf_counter() - start) / steps


@pytest.fixture
def race(benchmark, request):
    def run(ours, log_answer, **peers):
        runners = {"ours": ours, **peers}
        results = {name: [] for name in runners}
        for runner in runners.values():
            runner()

        def run_peers():
            for name, peer in peers.items():
                results[name].append(_timed(peer))

        benchmark.pedantic(
            lambda: results["ours"].append(_timed(ours)), setup=run_peers, rounds=ROUNDS
        )
        for name, rounds in results.items():
            # A peer that is fast because it is wrong would make the race meaningless.
            ratio = statistics.fmean(math.exp(log - log_answer) for log, _, _ in rounds)
            error = math.hypot(*(error for _, error, _ in rounds)) / len(rounds)
            assert abs(ratio - 1) < 5 * error + 2e-3, name
            costs = [cost for _, _, cost in rounds]
            pairs = zip(costs, results["ours"], strict=True)
            row = {
                "ns_per_step": 1e9 * statistics.median(costs),
                "time_over_ours": statistics.median(cost / own for cost, (_, _, own) in pairs),
            }
            benchmark.extra_info[name] = row
            _ROWS.append((request.node.name.removeprefix("test_"), name, *row.values()))

    return run


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("each runner's time over ours on one thread")
    terminalreporter.line(f"{'case':<34}{'runner':<14}{'ns a step':>10}{'ratio':>8}{'inverse':>9}")
    for case, name, cost, ratio in _ROWS:
        terminalreporter.line(f"{case:<34}{name:<14}{cost:>10.2f}{ratio:>8.2f}{1 / ratio:>9.2f}")
