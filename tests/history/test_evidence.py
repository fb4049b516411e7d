"""The evidence on which an `add` is refused, against simulation and enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import coordsim
from coordsim.history import slices
from coordsim.history.ledger import _may_begin_with
from coordsim.history.parts import Part, Span
from coordsim.history.resemblance import _binomial_tail, _subsets, repeats, summed_parts
from coordsim.sampling.origins import Tally

TRIALS = 40_000


def part(values, k=1024, times=None):
    """Of the keys 0, 1 and so on. `times` are the hours of its first and last line."""
    lines = pd.DataFrame({"id": np.arange(len(values)), "v": values})
    lines["t"] = pd.Timestamp("2024-01-01")
    if times:
        lines["t"] += pd.to_timedelta(np.linspace(*times, len(values)), "h")
    options = {"row": "t", "every": "day", "key": "id", "value": "v", "negative": "keep"}
    return Part(coordsim.sample(lines, **options, k=k)._sketch, 0)


def is_near(chance, happened):
    return abs(happened.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / TRIALS)


@pytest.mark.parametrize("count", [2, 3, 9])
def test_the_chance_that_lines_span_so_little(count):
    times = np.random.default_rng(0).uniform(0.1, 0.9, (TRIALS, count))
    chance = slices._chance_of_gaps(count, Span(0.2, 0.7), Span(0.1, 0.9))
    assert is_near(chance, np.ptp(times, axis=1) <= 0.5)
    assert slices._chance_of_gaps(1, Span(0.2, 0.7), Span()) == 1
    assert slices._chance_of_gaps(count, Span(0.5, 0.5), Span(0.5, 0.5)) == 1


def test_the_chance_that_two_sets_of_lines_do_not_overlap():
    a, b = np.split(np.random.default_rng(0).random((6, TRIALS)), [2])
    are_apart = (a.max(axis=0) < b.min(axis=0)) | (b.max(axis=0) < a.min(axis=0))
    assert is_near(slices._chance_of_no_overlap(2, 4), are_apart)


@pytest.mark.parametrize(("count", "other"), [(0, 9), (3, 30), (20, 150)])
def test_the_bound_on_so_few_lines_is_chernoffs(count, other):
    lines = count + other
    bound = np.exp(-lines * stats.entropy([count, other], [1, 1]))
    assert slices._chance_of_so_few(count, other) == pytest.approx(bound, rel=1e-9, abs=0)
    assert stats.binom.cdf(count, lines, 0.5) <= bound * (1 + 1e-12)


def test_the_chance_of_so_many_matches():
    assert _binomial_tail(3, 10, 0.2) == pytest.approx(stats.binom.pmf(range(3, 11), 10, 0.2).sum())


@pytest.mark.parametrize(
    ("span", "outside", "meets"),
    [
        (Span(0.1, 0.5), 0.75, True),
        (Span(0.5, 0.6), 0, True),
        (Span(0.1, 0.4), 1, False),
        (Span(0.9, 1), 1, False),
        (Span(0.4, 0.4), 0, True),
        (Span(0.3, 0.3), 1, False),
    ],
)
def test_spans(span, outside, meets):
    other = Span(0.4, 0.8)
    assert slices._share_outside(span, other) == pytest.approx(outside)
    assert span.meets(other) == other.meets(span) == meets


def test_every_subset_of_a_few_parts_is_tried_and_every_run_of_many():
    assert set(map(tuple, _subsets(4))) == set(itertools.product([False, True], repeat=4))
    tried = set(map(tuple, _subsets(14)))
    assert len({choice[2:] for choice in tried if not any(choice[:2])}) == 2**12
    for cut in range(1, 14):
        assert {
            (True,) * cut + (False,) * (14 - cut),
            (False,) * cut + (True,) * (14 - cut),
        } < tried


def test_a_sum_of_some_parts_is_told_from_lines_with_the_same_total():
    a, b, c, d = np.random.default_rng(0).uniform(1, 9, (4, 30))
    held = list(map(part, (a, b, c, d)))
    assert summed_parts(part(a + c), held) == 2
    assert summed_parts(part(a + b + d), held) == 3
    assert summed_parts(part((a + c)[::-1]), held) == 0
    assert summed_parts(part(b), held) == 0
    assert summed_parts(part(a + c), [part(a, k=8), part(c, k=8)]) == 2
    assert summed_parts(part((a + c)[::-1]), [part(a, k=8), part(c, k=8)]) == 0


def test_a_sum_of_parts_spans_their_time_and_no_more():
    a, b = np.random.default_rng(0).uniform(1, 9, (2, 30))
    held = [part(a, times=(2, 5)), part(b, times=(6, 9))]
    sums = [summed_parts(part(a + b, times=each), held) for each in ((2, 9), (1, 9), (3, 9))]
    assert sums == [2, 0, 0]


def test_parts_of_other_hours_do_not_crowd_out_those_of_a_sum():
    a, b, c = np.random.default_rng(0).uniform(1, 9, (3, 30))
    earlier = part(c, times=(0, 1))
    held = [earlier, part(a, times=(2, 5)), part(b, times=(6, 9)), *[earlier] * 12]
    assert summed_parts(part(a + b, times=(2, 9)), held) == 2


def test_values_that_went_through_float32_still_come_again():
    values = np.random.default_rng(0).uniform(1, 9, 200)
    rounded = values.astype(np.float32).astype(float)
    assert repeats(part(rounded), part(values), 1).startswith("200 of 200 keys come again")
    assert repeats(part(values * 1.0001), part(values), 1) is None


@pytest.mark.parametrize(("again", "is_repeat"), [(190, False), (260, True)])
def test_a_repeat_needs_twice_the_matches_that_luck_allows(again, is_repeat):
    """Of 8,000 keys with prices of their own, luck is allowed sqrt(2 * 8,000), which is 126."""
    old, new = np.random.default_rng(0).uniform(1, 1.4, (2, 8000))
    new[:again] = old[:again]
    assert bool(repeats(part(new, k=8000), part(old, k=8000), 1)) == is_repeat


def test_a_few_matches_count_for_less_among_many_parts():
    values = np.arange(1, 9) + 0.1
    assert repeats(part(values), part(values), 2) and not repeats(part(values), part(values), 3)


@pytest.mark.parametrize(
    ("new", "earlier", "may"),
    [
        (("b", 9, 0.1, 0.9), ("a", 5, 0.1, 0.5), True),
        (("b", 9, 0.2, 0.9), ("a", 5, 0.1, 0.5), False),  # it begins later
        (("b", 9, 0.1, 0.2), ("a", 5, 0.3, 0.5), False),  # it ends too soon
        (("a", 5, 0.1, 0.9), ("a", 5, 0.1, 0.5), False),
        (("a", 5, None, None), ("a", 0, None, None), False),
        (("a", 2, None, None), ("a", 1, None, None), True),
        (("b", 99, None, None), ("a", 19, None, None), False),
        ((None, 99, None, None), (None, 19, None, None), False),
        (("b", 99, None, None), ("a", 20, None, None), True),
    ],
)
def test_which_files_may_have_grown_from_an_earlier_one(new, earlier, may):
    tallies = (Tally(name, lines, 0, *times) for name, lines, *times in (new, earlier))
    assert _may_begin_with(*tallies) == may


def test_a_slice_is_described_by_its_times_or_its_counts():
    day = part(np.ones(600), times=(0, 23.99))
    morning = part(np.ones(300), times=(3, 8.999))
    assert slices.slice_words([day], [morning]).startswith(
        "it spans 0% to 100% of its period, and these lines 12.5% to 37.5%, "
        "and its total would go from 600 to 300"
    )
    assert "and its keys from 600 to 110" in slices.slice_words(
        [day], [part(np.ones(110), times=(0, 23.99))]
    )
    for passes in (np.ones(130), np.full(110, 2.0)):
        assert slices.slice_words([day], [part(passes, times=(0, 23.99))]) is None
    for end, is_slice in ((22, False), (21, True)):
        rerun = part(np.ones(int(25 * end)), times=(0, end - 0.001))
        assert bool(slices.slice_words([day], [rerun])) == is_slice
