"""The model without a SNP, in the basis of the kinship's eigenvectors."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from kronmix import _core
from kronmix._errors import ModelError
from kronmix._kinship import families
from kronmix._kinship.families import Stack
from kronmix._kinship.labels import Positions
from kronmix._kinship.matrix import Kinship
from kronmix._types import Floats


@dataclass(frozen=True)
class Spectrum:
    """All that the core needs to test a SNP. Individuals are in order of family."""

    rows: Positions  # of the genotypes
    sizes: Positions
    vectors: Floats
    eigenvalues: Floats  # scaled so that the ratio λ means a heritability of λ/(1 + λ)
    columns: Floats  # orthonormal covariates, then the response

    def heritability(self, restricted: bool = True) -> float:
        """Return the REML estimate, or the ML one."""
        return _core.null_heritability(self.eigenvalues, self.columns, restricted)


def decompose(
    kinship: Kinship, in_kinship: Positions, in_genotypes: Positions, columns: Floats
) -> Spectrum:
    """Rotate `columns`, whose rows are the individuals at these positions, family by family."""
    stacks, eigenvalues, rotated = [], [], []
    for members, matrices in kinship._among(in_kinship):
        values, vectors = _eigh(matrices)
        stacks.append(Stack(members, vectors))
        eigenvalues.append(values.ravel())
        # Not a matrix product, whose BLAS threads would go on spinning beside the scan's own.
        turned = np.einsum("fij,fik->fjk", vectors, columns[members])
        rotated.append(turned.reshape(members.size, -1))
    values = np.concatenate(eigenvalues).clip(min=0)
    scale = kinship.mean_variance(in_kinship)
    if not scale > 1e-10 * values.mean():
        raise ModelError("the kinship is the same for every pair of the individuals analysed")
    sizes, members, vectors = families.flatten(stacks)
    return Spectrum(in_genotypes[members], sizes, vectors, values / scale, np.concatenate(rotated))


def _eigh(matrices: Floats) -> tuple[Floats, Floats]:
    if len(matrices) > 1:
        return np.linalg.eigh(matrices)
    values, vectors = eigh(matrices[0].T, driver="evd", check_finite=False)
    return values[None], vectors[None]
