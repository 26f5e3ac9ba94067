"""What an `Estimate` says, how it prints, and how it is stored."""

import dataclasses
import json
import math
import pickle

import pytest
import rareevent_rs as rev
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import quietly

PROBLEM = rev.SumTail(rev.Normal(), 10, above=15)
ORDINARY = rev.estimate(PROBLEM, rng=1)
TINY = rev.estimate(rev.SumTail(rev.Normal(), 500, above=1500), rng=1)
NO_HITS = quietly(PROBLEM, "crude", samples=1000, rng=1)
ONE_SAMPLE = quietly(PROBLEM, samples=1, rng=1)
CERTAIN = rev.estimate(rev.SumTail(rev.Exponential(), 3, above=0))
IMPOSSIBLE = rev.estimate(rev.SumTail(rev.Exponential(), 3, below=0))
ALL = [ORDINARY, TINY, NO_HITS, ONE_SAMPLE, CERTAIN, IMPOSSIBLE]


def test_members_agree_with_each_other():
    result = ORDINARY
    assert result.std_error == pytest.approx(result.value * result.rel_error, rel=1e-9, abs=0)
    assert result.rel_error**2 == pytest.approx(result.relative_variance / result.samples)
    low, high = result.ci()
    assert (high - low) / 2 == pytest.approx(1.96 * result.std_error, rel=1e-3, abs=0)
    assert result.ci(0.99).low < low < result.value < high < result.ci(0.99).high
    assert (result.method, result.reliable, result.warnings) == ("mce", True, ())
    with pytest.raises(ValueError, match="level"):
        result.ci(95)
    with pytest.raises(AttributeError):
        result.samples = 3


@pytest.mark.parametrize("method", ["tilt", "mce"])
def test_intervals_cover(method):
    """Of 1,000 intervals, 950 +- 28 cover; a false alarm has probability 5e-5."""
    truth = rev.exact(PROBLEM).value
    runs = (rev.estimate(PROBLEM, method, rel_error=0.03, rng=s, threads=1) for s in range(1000))
    assert 922 <= sum(low <= truth <= high for low, high in (run.ci() for run in runs)) <= 978


def test_below_the_float_range():
    assert TINY.value == 0
    assert TINY.log_ci().low < TINY.log_value < TINY.log_ci().high < -2255
    assert "e-980 ± " in str(TINY)
    assert "e-980" in TINY._repr_html_()


def test_no_hits_is_not_zero_plus_or_minus_zero():
    with pytest.warns(rev.ReliabilityWarning, match="No hits in 1,000"):
        result = rev.estimate(PROBLEM, "crude", samples=1000, rng=1)
    assert (result.value, result.rel_error, result.reliable) == (0, math.inf, False)
    assert result.std_error > 0
    assert result.ci() == pytest.approx(tuple(stats.binomtest(0, 1000).proportion_ci()))
    assert "no hits" in str(result)


def test_only_hits_is_not_one_plus_or_minus_zero():
    problem = rev.SumTail(rev.Normal(), 1, above=-6)
    result = rev.estimate(problem, "crude", samples=2000, rng=1)
    assert result.value == result.ci().high == 1
    assert result.ci().low < rev.exact(problem).value


def test_a_few_hits_are_unreliable():
    result = quietly(rev.SumTail(rev.Normal(), 1, above=3), "crude", samples=5000, rng=1)
    assert not result.reliable
    assert "effective samples" in result.warnings[0]
    assert result.ci().low > 0


def test_text_stays_text_in_html():
    html = dataclasses.replace(ORDINARY, warnings=("<script>&",))._repr_html_()
    assert "&lt;script&gt;&amp;" in html


@pytest.mark.parametrize("result", ALL)
def test_round_trips(result):
    def refuse(constant):
        raise AssertionError(constant)

    json.loads(result.to_json(), parse_constant=refuse)
    for copy in (pickle.loads(pickle.dumps(result)), rev.Estimate.from_json(result.to_json())):
        assert (copy, copy.seconds, repr(copy)) == (result, result.seconds, repr(result))
        assert not any(map(math.isnan, (copy.value, copy.std_error, *copy.ci(), *copy.log_ci())))


def test_json_survives_other_tools():
    def as_javascript_would(text):
        return int(float(text)) if float(text).is_integer() else float(text)

    document = json.loads(ORDINARY.to_json(), parse_float=as_javascript_would)
    text = json.dumps(document, indent=2, sort_keys=True).replace("\n", "\r\n")
    for variant in (text, "\ufeff" + text, text.encode("utf-16"), text.encode("utf-8-sig")):
        assert rev.Estimate.from_json(variant) == ORDINARY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("{}", "not a stored estimate"),
        (ORDINARY.to_json().replace('"version": 1', '"version": 99'), "version 99"),
        (ORDINARY.to_json().replace('"seed"', '"sead"'), "'seed' is missing"),
        (ORDINARY.to_json().replace('"theta": 1.5', '"theta": 2.5'), "checksum"),
        (json.dumps(json.loads(ORDINARY.to_json()) | {"rel_error": math.nan}), "nan"),
    ],
    ids=range(7),
)
def test_damaged_json_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        rev.Estimate.from_json(text)


@given(st.integers(0, 900), st.text('0-e"{}[],:x', max_size=2))
def test_any_damage_gives_an_error_or_a_usable_estimate(place, patch):
    text = ORDINARY.to_json()
    try:
        result = rev.Estimate.from_json(text[:place] + patch + text[place + 1 :])
    except ValueError:
        return
    assert "nan" not in repr(result)
