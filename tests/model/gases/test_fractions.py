import numpy as np
import pytest

from tests.gas.helpers import fixed_gas


@pytest.mark.parametrize(("ethane", "has_value"), [(-0.009, True), (-0.011, False)])
def test_noise_may_take_a_fraction_a_hundredth_of_a_percent_below_zero(tmp_path, ethane, has_value):
    known = fixed_gas(tmp_path, {"methane": (100, 0), "ethane": (ethane, 0)})
    assert np.isfinite(known["g.gross_cv"].attributes.value[0]) == has_value
