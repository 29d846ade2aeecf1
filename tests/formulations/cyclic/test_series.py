from decimal import Decimal, localcontext

import numpy as np
import pytest

from perishlot.formulations.cyclic.series import phi1, phi2, psi


@pytest.mark.parametrize("x", [-0.9, -0.2501, -0.2499, -1e-9, 1e-30, 0.01, 0.2499, 0.2501, 3, 90])
def test_the_series_functions_have_full_precision(x):
    with localcontext(prec=120):
        exact = Decimal(x)
        expected = {
            phi1: (exact.exp() - 1) / exact,
            phi2: (exact.exp() - 1 - exact) / exact**2,
            psi: (exact - (1 + exact).ln()) / exact**2,
        }
    for function, value in expected.items():
        assert function(float(x)) == pytest.approx(float(value), rel=5e-15)
        assert function(np.array([x, 0.0]))[0] == pytest.approx(float(value), rel=5e-15)
