import numpy as np
import pytest

from perishlot.solvers.search.bands import Band, NoBandError

FORMULAS = {
    "lot": lambda t: (np.exp(3.0 * t) - 1.0) / 3.0,
    "cancelling": lambda t: (np.exp(t) - 1.0 - t) / t**2.0,
    "logarithms": lambda t: np.log(1.0 + t * t) * np.log10(t) + 2.0 / t,
    "roots": lambda t: np.sqrt(t) * t**-1.5 - t**0.3,
    "array over band": lambda t: np.full(200, 2.0) / (t + 1.0),
    "kink": lambda t: np.abs(t - 1.0) * t,
    "even power": lambda t: (t - 1.0) ** 4.0,
    "odd power": lambda t: (t - 1.0) ** 3.0,
    "pole": lambda t: 1.0 / (t - 1.0),
    "edge of the domain": lambda t: np.sqrt(t - 1.0),
}


def slices(width):
    centres = np.random.default_rng(0).uniform(0.3, 3, 200)
    return Band(centres, centres * width)


@pytest.mark.parametrize("width", [0.3, 0.05, 1e-3])
@pytest.mark.parametrize("formula", FORMULAS.values(), ids=FORMULAS)
def test_a_band_holds_every_value_of_its_formula(formula, width):
    cycle = slices(width)
    with np.errstate(all="ignore"):
        band = formula(cycle)
        known = np.isfinite(band.centre + band.radius)
        assert known.sum() >= 50
        for position in np.linspace(-1, 1, 41):
            value = formula(cycle.centre + cycle.slope * position)
            miss = np.abs(value - band.centre - band.slope * position) - band.error
            rounding = 1e-12 * (1 + np.abs(value))
            assert (miss <= rounding)[known].all()
            assert not (np.maximum(band.low - value, value - band.high) > rounding).any()


@pytest.mark.parametrize("name", ["lot", "cancelling", "logarithms", "roots"])
def test_the_error_shrinks_with_the_square_of_the_slice(name):
    wide, narrow = (FORMULAS[name](slices(width)).error for width in (1e-3, 1e-4))
    assert wide / narrow == pytest.approx(100, rel=0.1)


def test_a_function_that_bends_both_ways_is_taken_only_of_exact_values():
    assert np.sin(Band(np.array([1.0]))).centre == pytest.approx(np.sin(1))
    with pytest.raises(NoBandError, match="sin"):
        np.sin(slices(0.1))
