"""`compare` and `study`."""

import sys

import pytest
import rareevent_rs as rev
from support import assert_agrees

QUEUE = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)


def gaussian(n):
    return rev.SumTail(rev.Normal(), n, above=2 * n / 3)


def backlog(n):
    return rev.Transient(QUEUE, (int(0.4 * n),), QUEUE.variables[0] >= n, steps=10 * n)


def test_the_figures_of_a_comparison():
    problem = gaussian(20)
    truth = rev.exact(problem)
    crude, tilt, mce = rev.compare(problem, ["crude", "tilt", "mce"], rel_error=0.01, rng=1)
    for row in (crude, tilt, mce):
        assert_agrees(row["estimate"], truth.log_value)
        low, high = row["estimate"].ci()
        assert row["rel_half_width"] == pytest.approx((high - low) / 2 / row["value"], rel=1e-3)
        assert row["seconds_to_1_percent"] > 0
    assert crude["relative_variance"] == pytest.approx(1 / truth.value - 1, rel=0.05)
    assert crude["log_efficiency"] == pytest.approx(0.5, abs=0.005)
    assert 0.85 < tilt["log_efficiency"] < mce["log_efficiency"] < 1


def test_by_default_every_method_gets_a_row_and_a_seed_repeats_them():
    first, again = (rev.compare(gaussian(200), samples=2000, rng=5) for _ in range(2))
    assert [row["method"] for row in first] == rev.methods_for(gaussian(200))[1:]
    assert [row["estimate"] for row in first] == [row["estimate"] for row in again]
    assert len({row["estimate"].seed for row in first}) == len(first)
    assert (first[0]["value"], first[0]["reliable"]) == (None, False)
    assert "[1] No hits" in str(first)


def test_options_label_a_row_and_a_method_that_gives_up_keeps_its_row():
    (q,) = QUEUE.variables
    problem = rev.Hitting(QUEUE, (1,), q >= 80, before=q == 0)
    flat, biased = rev.compare(
        problem, [rev.methods.AMS(0 * q), rev.methods.FailureBiasing(bias=0.6)], samples=100, rng=1
    )
    assert flat["notes"].startswith("It gave up: splitting died out")
    assert biased["method"] == "failure-biasing(bias=0.6)"


def test_rows_that_disagree_say_so(monkeypatch):
    monkeypatch.setattr("rareevent_rs.methods._walks.tilt.NEGLIGIBLE_SHARE", 1.0)
    problem = rev.SumTail(rev.Normal(), 100, above=50, below=-50.1)
    tilt, mixed = rev.compare(problem, ["tilt", "mixed"], rng=1)
    assert "differs from mixed" in tilt["notes"]
    assert "differs from tilt" in mixed["notes"]


def test_verdicts_on_growth():
    sums = rev.study(gaussian, [50, 200, 800], ["crude", "tilt", "mce"], samples=50_000, rng=1)
    assert sums.growth == {"crude": "exponential", "tilt": "polynomial", "mce": "bounded"}
    queues = rev.study(backlog, [10, 25, 50], ["switching", "mixture"], samples=30_000, rng=1)
    assert queues.growth == {"switching": "exponential", "mixture": "polynomial"}
    assert rev.study(gaussian, [4, 9, 16], ["crude"], rng=1).growth == {"crude": "exponential"}


def test_no_verdict_without_evidence():
    assert rev.study(gaussian, [50, 200], ["mce"], rng=1).growth == {"mce": "unknown"}
    doubtful = rev.study(
        gaussian, [50, 200, 800], rev.methods.MCE(equality=True), samples=9000, rng=1
    )
    assert doubtful.growth["mce(equality=True)"] in ("unknown", "exponential")


def test_pandas_and_html():
    table = rev.study(gaussian, [50, 100], ["tilt", "mce"], rng=1)
    frame = table.to_pandas()
    assert frame[["method", "size"]].values.tolist() == [
        [m, n] for m in ("tilt", "mce") for n in (50, 100)
    ]
    assert frame.relative_variance.tolist() == [row["relative_variance"] for row in table]
    html = rev.Table([table[0] | {"method": "<b>", "notes": "<script>"}])._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<script>" not in html


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"rareevent_rs\[pandas\]"):
        rev.compare(gaussian(5), ["mce"]).to_pandas()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rev.compare(gaussian(5), ["mce", "gdpr"]), "'gdpr' does not apply"),
        (lambda: rev.compare(gaussian(5), []), "methods is empty"),
        (lambda: rev.compare(gaussian(5), checkpoint="x"), "'checkpoint' is no option"),
        (lambda: rev.compare(gaussian(5), samples=-1), "samples"),
        (lambda: rev.study(gaussian(5), [5], ["mce"]), "family must be a function"),
        (lambda: rev.study(abs, [5], ["mce"]), "must give a problem"),
        (lambda: rev.study(gaussian, 5, ["mce"]), "sizes must be a list"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
