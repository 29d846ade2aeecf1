import pytest

import perishlot


def cycle_of(days, **settings):
    fixed = dict.fromkeys(("schedule.min_cycle_time", "schedule.max_cycle_time"), f"{days} days")
    return perishlot.load("wong-s1", fixed | settings)


def notes_on_divisors(result):
    return [note for note in result.notes if "daily-production" in note]


def test_a_cycle_with_few_divisors_says_what_that_costs():
    result = perishlot.solve(cycle_of(47))
    free = perishlot.solve(cycle_of(47, **{"schedule.calendar": "continuous"}))
    [note] = notes_on_divisors(result)
    assert "only with 1 or 47 deliveries" in note
    assert f"would save {result.objective - free.objective:,.2f} per year" in note
    assert not notes_on_divisors(free)


@pytest.mark.parametrize("days", [48, 7, 2], ids=["many divisors", "no cost", "every count"])
def test_nothing_is_said_where_nothing_is_lost(days):
    assert not notes_on_divisors(perishlot.solve(cycle_of(days)))


def test_no_saving_is_promised_that_an_extension_might_forbid():
    def once(model):
        model.deliveries.fix(1)

    assert not notes_on_divisors(perishlot.solve(cycle_of(47), extend=once))
