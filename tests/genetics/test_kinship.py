import gzip
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from genetics.studies import imputed, simulate
from kronmix.genetics import Kinship, genomic_kinship, pedigree_kinship, read_kinship

DATA = Path(__file__).parent / "data"


def pedigree(text, **options):
    rows = [row.split() for row in text.split(",")]
    columns = ["id", "father", "mother", "family"][: len(rows[0])]
    return pedigree_kinship(pd.DataFrame(rows, columns=columns), **options)


def test_a_random_pedigree_equals_the_recursive_definition():
    rng = np.random.default_rng(0)
    parents = [
        [int(rng.integers(i)) if i > 8 and rng.random() < 0.6 else None for _ in "fm"]
        for i in range(60)
    ]

    @cache
    def related(i, j):
        if i is None or j is None:
            return 0
        if i == j:
            return 1 + related(*parents[i]) / 2
        return sum(related(parent, min(i, j)) for parent in parents[max(i, j)]) / 2

    table = pd.DataFrame(parents, columns=["father", "mother"]).assign(id=range(60))
    labels = list(map(str, range(60)))
    found = pedigree_kinship(table.sample(frac=1, random_state=0)).to_frame().loc[labels, labels]
    assert_array_equal(found, [[related(i, j) for j in range(60)] for i in range(60)])
    assert np.diag(found).max() > 1


def test_unknown_and_unlisted_parents():
    K = pedigree("a sire 0, b sire NA, c -9 ., d a b, e d d").to_frame()
    assert list(K.index) == ["a", "b", "c", "d", "e", "sire"]
    assert [K.loc[i, j] for i, j in ["ab", "ac", "dd", "ee"]] == [0.25, 0, 1.125, 1.5625]


def test_ids_that_repeat_across_families():
    text = "1 0 0 A, 2 1 0 A, 1 2 0 B, 2 0 0 B"
    K = pedigree(text, family="family").to_frame()
    assert (K.loc["A:1", "A:2"], K.loc["A:1", "B:1"]) == (0.5, 0)
    with pytest.raises(km.DataError, match="family="):
        pedigree(text)


@pytest.mark.parametrize(
    ("text", "people"),
    [("a c 0, b a 0, c x b, d c 0", "'a', 'b', 'c' would"), ("a a 0", "'a' would")],
)
def test_a_loop_names_the_people(text, people):
    with pytest.raises(km.DataError, match=people):
        pedigree(text)


def test_many_families_are_never_expanded():
    child = np.arange(3, 120_001, 3)
    K = pedigree_kinship({"id": child, "father": child - 1, "mother": child - 2})
    assert (len(K), K.n_families) == (120_000, 40_000)
    assert K.root().nnz <= 6 * 40_000
    with pytest.raises(km.LimitError):
        K.to_frame()


@pytest.mark.parametrize("kind", ["centered", "standardized"])
@pytest.mark.parametrize("missing", [0, 0.02, 0.3])
def test_genomic_kinship_equals_its_definition(kind, missing, tmp_path):
    study = simulate(children=(3, 30, 36), snps=2203, missing=missing)
    study.dosages[:, 5] = 2
    C = imputed(study.dosages) - np.nanmean(study.dosages, axis=0)
    if kind == "standardized":
        C = C[:, C.any(axis=0)] / C.std(axis=0)[C.any(axis=0)]
    expected = C @ C.T / C.shape[1]
    for genotypes in study.dosages, km.genetics.read_plink(study.write(tmp_path / "study")):
        assert_allclose(genomic_kinship(genotypes, kind).to_frame(), expected, atol=1e-13)
    scale = 0.81 if kind == "centered" else 1
    assert_allclose(
        genomic_kinship(0.9 * study.dosages, kind).to_frame(), scale * expected, atol=1e-13
    )


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_breeders_kinships_equal_their_definitions(missing, tmp_path):
    study = simulate(children=(3, 30, 36), snps=1203, missing=missing)
    study.dosages[:, 5] = 2
    x, p = study.dosages, np.nanmean(study.dosages, axis=0) / 2
    additive = np.nan_to_num(x - 2 * p)
    dominance = np.nan_to_num(
        -(x**2) + (1 + 2 * p) * x - 2 * p**2
    )  # the parabola through W's codes
    for genotypes in x, km.genetics.read_plink(study.write(tmp_path / "study")):
        for kind, codes, power in ("vanraden", additive, 1), ("dominance", dominance, 2):
            expected = codes @ codes.T / ((2 * p * (1 - p)) ** power).sum()
            assert_allclose(genomic_kinship(genotypes, kind).to_frame(), expected, atol=1e-12)
    with pytest.raises(km.DataError, match="needs calls"):
        genomic_kinship(0.9 * x, "dominance")


@pytest.mark.parametrize("kind", ["vanraden", "dominance"])
def test_snps_that_do_not_vary_give_no_kinship(kind):
    with pytest.raises(km.DataError, match="varies"):
        genomic_kinship([[2, 0], [2, 0], [2, np.nan]], kind)


def test_a_singular_matrix_has_a_root():
    twins = np.kron(np.eye(2), np.ones((2, 2)))
    for K in Kinship(twins), genomic_kinship(simulate(snps=40).dosages), simulate().pedigree:
        root, matrix = K.root().toarray(), K.to_frame().to_numpy()
        assert_allclose(root @ root.T, matrix, atol=1e-12)
        assert root.shape[1] == np.linalg.matrix_rank(matrix)
        rows = [0, 0, 1, 3]
        part = matrix[np.ix_(rows, rows)]
        assert K.mean_variance(rows) == pytest.approx(np.trace(part) / 4 - part.mean())


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 1.1], [1.1, 1]], "eigenvalue of -0.1"),
        ([[1, 0.5], [0.25, 1]], "0.5 for '0' and '1', but 0.25"),
        ([[1, np.nan], [np.nan, 1]], "is nan"),
        ([[1, 0, 0], [0, 1, 0]], "square"),
        (pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"]), "no column for 'b'"),
        (pd.DataFrame(np.eye(2), ["a", "a"], ["a", "a"]), "'a' more than once"),
    ],
)
def test_a_bad_matrix_is_refused(matrix, message):
    with pytest.raises(km.DataError, match=message):
        Kinship(matrix)


def test_repair_removes_negative_eigenvalues():
    assert_allclose(Kinship([[1, 1.1], [1.1, 1]], repair=True).to_frame(), np.full((2, 2), 1.05))


def test_numbers_match_their_text():
    K = Kinship(np.eye(5), ["007", "12", "03", "003", "x"])
    assert K.positions([7, 12.0, 3, np.nan]).tolist() == [0, 1, -1, -1]
    assert K.positions(np.array([7, None], dtype=object)).tolist() == [0, -1]
    assert K.positions(["7", " x"]).tolist() == [-1, 4]


def test_saved_kinships_open(tmp_path):
    K = pedigree("é 0 0, 007 é 0, c 0 0")
    K.save(tmp_path / "k.npz")
    for again in (
        read_kinship(tmp_path / "k.npz"),
        pickle.loads(pickle.dumps(K)),
        read_kinship(DATA / "kinship-1.npz"),
        pickle.loads((DATA / "kinship-1.pickle").read_bytes()),
    ):
        assert list(again.ids) == ["é", "007", "c"]
        assert_array_equal(again.to_frame(), [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    (tmp_path / "cut.npz").write_bytes((tmp_path / "k.npz").read_bytes()[:300])
    with pytest.raises(km.DataError, match="damaged"):
        read_kinship(tmp_path / "cut.npz")


@pytest.mark.parametrize(
    ("text", "message"),
    [("n/a 0.5\n0.5 1\n", "line 1, has 'n/a'"), ("\t0.5\n0.5\t1\n", "as many numbers")],
)
def test_a_damaged_first_row_is_not_taken_for_labels(tmp_path, text, message):
    (tmp_path / "k.txt").write_text(text)
    with pytest.raises(km.DataError, match=message):
        read_kinship(tmp_path / "k.txt", ["a", "b"])


def test_other_programs_files(tmp_path):
    K = genomic_kinship(simulate().dosages).to_frame()
    rows, columns = np.tril_indices(100)
    triangle = K.to_numpy()[rows, columns]
    np.savetxt(tmp_path / "k.cXX.txt", K, fmt="%.6g", delimiter="\t")
    (tmp_path / "k.grm.id").write_text("".join(f"f\t{k}\n" for k in K.index))
    triangle.astype("<f4").tofile(tmp_path / "k.grm.bin")
    lines = "".join(
        f"{i + 1}\t{j + 1}\t300\t{x:.6e}\n" for i, j, x in zip(rows, columns, triangle, strict=True)
    )
    (tmp_path / "k.grm.gz").write_bytes(gzip.compress(lines.encode()))
    K.to_csv(tmp_path / "k.csv")
    K.to_csv(tmp_path / "k.tsv", sep="\t")
    for name in "k.cXX.txt", "k", "k.grm.bin", "k.grm.gz", "k.csv", "k.tsv":
        found = read_kinship(tmp_path / name, K.index).to_frame()
        pd.testing.assert_frame_equal(found, K, atol=1e-6, rtol=0)
    with pytest.raises(km.DataError, match="ids="):
        read_kinship(tmp_path / "k.cXX.txt")
    triangle[1:].astype("<f4").tofile(tmp_path / "k.grm.bin")
    with pytest.raises(km.DataError, match=r"20200 bytes.*20196"):
        read_kinship(tmp_path / "k")


def test_ids_that_shuffle_a_table_s_own_labels_are_pointed_out():
    table = pd.DataFrame(np.eye(3), list("abc"), list("abc"))
    for label in Kinship, km.genetics.from_dosages:
        with pytest.warns(km.DataWarning, match="another order"):
            label(table, list("cba"))
