import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from eew.origin.quantiles import quantile


@given(arrays(np.float64, array_shapes(max_dims=2), elements=st.floats(-1e3, 1e3)), st.floats(0, 1))
def test_a_quantile_is_numpys(values, share):
    assert quantile(values, share) == pytest.approx(np.quantile(values, share, axis=-1), abs=1e-9)
