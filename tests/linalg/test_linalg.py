import pickle
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from kronmix.linalg import Exchangeable, Kronecker, g2_inverse, pinv


def assert_penrose(A, G, conditions=4):
    pairs = [(A @ G @ A, A), (G @ A @ G, G), ((A @ G).T, A @ G), ((G @ A).T, G @ A)]
    for found, expected in pairs[:conditions]:
        assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max(initial=0))


def of_rank(rng, rows, columns, rank):
    return rng.normal(size=(rows, rank)) @ rng.normal(size=(rank, columns))


@pytest.mark.parametrize("seed", range(40))
def test_the_four_penrose_conditions(seed):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(1, 70 if seed % 2 else 9, 2)
    A = of_rank(rng, rows, columns, rng.integers(min(rows, columns) + 1))
    A *= 10.0 ** rng.integers(-100, 100)
    assert_penrose(A, pinv(A))


@pytest.mark.parametrize("seed", range(20))
def test_g2_is_reflexive_in_any_units(seed):
    rng = np.random.default_rng(seed)
    rank = rng.integers(1, 6)
    X, units = of_rank(rng, 30, 8, rank), 10.0 ** rng.integers(-6, 6, 8)
    G = g2_inverse((X * units).T @ (X * units)) * np.outer(units, units)
    assert_penrose(X.T @ X, G, conditions=2)
    assert list(np.flatnonzero(G.any(axis=0))) == list(range(rank))


def test_g2_of_a_one_way_layout_drops_the_last_level():
    X = np.column_stack([np.ones(6), np.repeat(np.eye(3), 2, axis=0)])
    expected = [[1, -1, -1, 0], [-1, 2, 1, 0], [-1, 1, 2, 0], [0, 0, 0, 0]]
    assert_allclose(2 * g2_inverse(X.T @ X), expected, atol=1e-14)


@pytest.mark.parametrize("A", [[[0, 1], [1, 0]], [[1, 2], [2, 1]], [[2, 1], [0, 2]], [[1, 2, 3]]])
def test_g2_refuses_what_it_cannot_sweep(A):
    with pytest.raises(ValueError, match="semidefinite"):
        g2_inverse(A)


@pytest.mark.parametrize("A", [[1, 2], [[np.nan]], [[1j]], "text", None])
@pytest.mark.parametrize("function", [pinv, g2_inverse, Kronecker])
def test_what_is_no_real_matrix_is_refused(function, A):
    with pytest.raises((ValueError, TypeError), match=r"^(the|a) matrix (has|must)"):
        function(A)


def test_empty_matrices():
    assert pinv(np.empty((0, 3))).shape == (3, 0)
    assert g2_inverse(np.empty((0, 0))).shape == (0, 0)


@pytest.mark.parametrize("seed", range(30))
def test_square_products_equal_their_expansion(seed):
    rng = np.random.default_rng(seed)
    factors = [
        rng.normal(size=(n, n)) if rng.random() < 0.5 else Exchangeable(n, *rng.normal(size=2))
        for n in rng.integers(1, 5, rng.integers(1, 4))
    ]
    K, dense = Kronecker(*factors), reduce(np.kron, map(np.asarray, factors))
    x = rng.normal(size=(len(dense), 3))
    for found, expected in [
        (K, dense),
        (K @ x, dense @ x),
        (x[:, 0] @ K, x[:, 0] @ dense),
        (K @ K.T, dense @ dense.T),
        (K.solve(x), np.linalg.solve(dense, x)),
        (K.inv(), np.linalg.inv(dense)),
        (K.pinv(), np.linalg.inv(dense)),
        (K.slogdet(), np.linalg.slogdet(dense)),
        (K.trace(), np.trace(dense)),
        (pickle.loads(pickle.dumps(K)), dense),
    ]:
        assert_allclose(np.asarray(found), expected, atol=1e-9 * np.abs(expected).max())


def test_singular_and_rectangular_products():
    rng = np.random.default_rng(0)
    singular = [of_rank(rng, 3, 3, 2), np.ones((2, 2)), np.eye(3) - 1 / 3]
    K = Kronecker(*singular, rng.normal(size=(2, 4)))
    assert_penrose(np.asarray(K), np.asarray(K.pinv()))
    x = rng.normal(size=K.shape[1])
    assert_allclose(K @ x, np.asarray(K) @ x, atol=1e-13)
    with pytest.raises(ValueError, match="square"):
        K.trace()
    with pytest.raises(ValueError, match="72 columns"):
        K @ x[1:]
    for factor in singular:
        assert Kronecker(factor).logdet() == -np.inf
        with pytest.raises(km.ModelError, match="singular"):
            Kronecker(factor).solve(np.ones(len(factor)))


def test_a_huge_product_is_never_expanded():
    n = 10**6
    K = Kronecker(Exchangeable(n, 2, 3), np.diag([1e-9, 4e9]))
    assert K.logdet() == pytest.approx(
        2 * ((n - 1) * np.log(2) + np.log(2 + 3 * n)) + n * np.log(4)
    )
    x = np.random.default_rng(0).normal(size=2 * n)
    assert np.abs(K @ K.solve(x) - x).max() < 1e-6
    with pytest.raises(km.LimitError):
        np.asarray(K)
