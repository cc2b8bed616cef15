import numba
import numpy as np
import pytest

from bayeswork.numerics import WIDTH, simd


@numba.njit
def applied(x):
    found = np.zeros((4, *x.shape))
    for row in range(len(x)):
        value = simd.get(x, row)
        simd.put(simd.exp(value), found, 0, row)
        simd.put(simd.log(value), found, 1, row)
        simd.put(simd.complement(value, simd.exp(0.0 - value)), found, 2, row)
        simd.add(simd.full(simd.total(value)), found, 3, row)
    return found


def test_against_numpy():
    signed = np.linspace(-699, 699, 400 * WIDTH).reshape(-1, WIDTH)
    positive = np.geomspace(1e-300, 1e300, 4000 * WIDTH).reshape(-1, WIDTH)
    np.testing.assert_allclose(applied(signed)[0], np.exp(signed), rtol=2e-13)
    np.testing.assert_allclose(applied(signed / 400)[0], np.exp(signed / 400), rtol=2e-15)
    np.testing.assert_allclose(applied(positive)[1], np.log(positive), rtol=1e-14)
    np.testing.assert_allclose(applied(positive)[2], -np.expm1(-positive), rtol=1e-13)
    assert applied(signed)[3, :, 0] == pytest.approx(signed.sum(axis=1))


def test_nan_is_kept_and_exp_saturates():
    found = applied(np.resize([np.nan, -np.inf, np.inf, 1], (1, WIDTH)))
    assert np.isnan(found[:3, 0, 0]).all()
    assert np.log(found[0, 0, 1:3]) == pytest.approx([-700, 700])
