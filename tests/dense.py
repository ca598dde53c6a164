"""A mixed model at a given V, from the textbook's formulas and dense matrices."""

import numpy as np
from scipy import linalg


def same(labels):
    """ZZ' for the indicators of these labels."""
    labels = np.asarray(labels)
    return (labels[:, None] == labels).astype(float)


def gls(V, X, y):
    """The coefficients, their covariance, and P."""
    inverse = np.linalg.inv(V)
    phi = np.linalg.inv(X.T @ inverse @ X)
    return phi @ X.T @ inverse @ y, phi, inverse - inverse @ X @ phi @ X.T @ inverse


def deviance(V, X, y):
    """-2 log of the restricted likelihood."""
    root = np.linalg.cholesky(V)
    whitened = linalg.solve_triangular(root, np.column_stack([X, y]), lower=True)
    *lengths, residual = np.abs(np.diag(np.linalg.qr(whitened, mode="r")))
    determinants = 2 * np.log([*np.diag(root), *lengths]).sum()
    return determinants + residual**2 + (len(y) - X.shape[1]) * np.log(2 * np.pi)


def parameter_covariance(covariance, at, X, y):
    """Twice the inverse of the deviance's Hessian, by differences."""
    steps = np.diag(1e-4 * np.maximum(np.abs(at), 1))

    def second(a, b):
        corners = [
            i * j * deviance(covariance(*(at + i * a + j * b)), X, y)
            for i in (1, -1)
            for j in (1, -1)
        ]
        return sum(corners) / (4 * a.sum() * b.sum())

    return 2 * np.linalg.inv([[second(a, b) for a in steps] for b in steps])


def satterthwaite(covariance, at, X, y):
    """The df of each coefficient."""

    def variances(p):
        return np.diag(gls(covariance(*p), X, y)[1])

    steps = 1e-5 * np.eye(len(at))
    gradient = np.array([variances(at + h) - variances(at - h) for h in steps]) / 2e-5
    W = parameter_covariance(covariance, at, X, y)
    return 2 * variances(at) ** 2 / (gradient * (W @ gradient)).sum(axis=0)


def check_fit(fit, covariance, X, y, estimated=slice(None)):
    """Hold a fit to `covariance(*parameters)`, of those that it estimated."""
    table = fit.varcomp.iloc[estimated]
    at = table["estimate"].to_numpy()
    V = covariance(*at)
    beta, phi, _ = gls(V, X, y)
    close = np.testing.assert_allclose
    assert fit.converged
    close(fit.V(), V, rtol=1e-8, atol=1e-10)
    close(fit.deviance, deviance(V, X, y), rtol=1e-9)
    close(fit.params, beta, rtol=1e-7, atol=1e-9)
    close(fit.bse, np.sqrt(np.diag(phi)), rtol=1e-7)
    steps = 1e-5 * np.eye(len(at))
    rise = [
        deviance(covariance(*(at + h)), X, y) - deviance(covariance(*(at - h)), X, y) for h in steps
    ]
    close(np.array(rise) / 2e-5 * table["se"], 0, atol=1e-3)
    close(table["se"], np.sqrt(np.diag(parameter_covariance(covariance, at, X, y))), rtol=2e-3)
    close(fit.coef["df"], satterthwaite(covariance, at, X, y), rtol=3e-3)
    close(fit.residuals("scaled"), np.linalg.solve(np.linalg.cholesky(V), y - X @ beta), atol=1e-7)
