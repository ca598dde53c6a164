"""One individual or chromosome under two spellings, and two under one."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kronmix as km
from kronmix.genetics import Kinship, from_dosages, genomic_kinship, pedigree_kinship, scan

TRIO = [[1, 0, 0.5], [0, 1, 0.5], [0.5, 0.5, 1]]
RNG = np.random.default_rng(0)
DOSAGES = RNG.binomial(2, 0.4, (60, 90))
PEOPLE = pd.DataFrame(
    {"id": np.arange(1, 61), "y": DOSAGES @ RNG.normal(0, 0.2, 90) + RNG.normal(size=60)}
)


def trio(father, mother):
    return pd.DataFrame(
        {
            "id": ["a1", "b2", "c3"],
            "father": [father, father, "a1"],
            "mother": [mother, mother, "b2"],
        }
    )


@pytest.mark.parametrize(
    "code",
    [
        *["N/A", "n.a.", "nan", "None", "NULL", "UNKNOWN", "Unknown sire", "<NA>", "#N/A", r"\N"],
        *["--", b"0", "Founder", "0.0", "-999.0", -99, None],
    ],
)
def test_codes_for_an_unknown_parent_relate_nobody(code):
    assert_array_equal(pedigree_kinship(trio(code, code)).to_frame(), TRIO)


@pytest.mark.parametrize("parents", [("p7", "p7"), (9999, 0), ("bought", 0), (0, -7), ("A1", 0)])
def test_a_doubtful_parent_is_named_until_it_has_a_row(parents):
    name = next(filter(None, parents))
    with pytest.warns(km.DataWarning, match=f"'{name}' ha"):
        doubted = pedigree_kinship(trio(*parents))
    row = pd.DataFrame({"id": [name], "father": 0, "mother": 0})
    assert pedigree_kinship(pd.concat([trio(*parents), row])).to_frame().equals(doubted.to_frame())


def test_parents_without_a_row_belong_to_their_family():
    table = pd.DataFrame({"fid": [*"AABB"], "id": [*"wxyz"], "father": 1, "mother": 2})
    with pytest.warns(km.DataWarning, match="each family has its own"):
        found = pedigree_kinship(table, family="fid").to_frame()
    assert_array_equal(found.loc[[*"wxyz"], [*"wxyz"]], np.kron(np.eye(2), 0.5 + 0.5 * np.eye(2)))
    assert (found.loc["w", "A:1"], found.loc["w", "B:1"]) == (0.5, 0)


def test_a_parent_in_another_family_is_named():
    table = trio(0, 0).assign(fid=["A", "B", "B"])
    with pytest.warns(km.DataWarning, match="'a1' have their rows in other families"):
        assert_array_equal(pedigree_kinship(table, family="fid").to_frame(), TRIO)


@pytest.mark.parametrize(("first", "kind"), [(10**17, "float64"), (10**8, "float32")])
def test_ids_that_floats_have_rounded_are_refused(first, kind):
    ids = first + np.arange(1, 4)
    table = pd.DataFrame({"id": ids, "father": [0, 0, ids[0]], "mother": [0, 0, ids[1]]})
    assert_array_equal(pedigree_kinship(table).to_frame(), TRIO)
    with pytest.raises(km.DataError, match="floating-point"):
        pedigree_kinship(table.astype({"father": kind}))
    with pytest.raises(km.DataError, match="floating-point"):
        Kinship(TRIO, ids).positions(ids.astype(kind))


def test_row_numbers_are_not_taken_for_ids_from_one():
    numbered = genomic_kinship(DOSAGES)
    matrix = numbered.to_frame().to_numpy()
    labelled = Kinship(matrix, PEOPLE.id)
    for kinship in numbered, pd.DataFrame(matrix), pickle.loads(pickle.dumps(numbered)):
        with pytest.raises(km.DataError, match=r"Kinship\(matrix, ids\)"):
            km.Model("y ~ (1|id)", PEOPLE, kinship={"id": kinship})
    with pytest.warns(km.DataWarning, match="one row out"):
        km.Model("y ~ (1|id)", PEOPLE[:50], kinship={"id": numbered})
    with pytest.raises(km.DataError, match=r"from_dosages\(matrix, ids\)"):
        scan("y ~ 1", PEOPLE, pd.DataFrame(DOSAGES), labelled)
    with pytest.raises(km.DataError, match="rows of the kinship are numbered"):
        scan("y ~ 1", PEOPLE, from_dosages(DOSAGES, PEOPLE.id), numbered)
    assert km.Model("y ~ (1|id)", PEOPLE, kinship={"id": labelled}).nobs == 60


@pytest.mark.filterwarnings("ignore::kronmix.SingularFitWarning")
def test_a_chromosome_is_left_out_under_all_its_spellings():
    def p_values(names):
        snps = pd.DataFrame({"chrom": np.repeat(names, 15)})
        return scan("y ~ 1", PEOPLE, from_dosages(DOSAGES, PEOPLE.id, snps), "loco").table["p"]

    assert_allclose(p_values(["1", "chr1", "Chr02", "2", "chrX", "x"]), p_values([*"1122XX"]))


def test_sorting_the_individuals_is_noticed():
    genotypes = from_dosages(DOSAGES, PEOPLE.id)
    genotypes.individuals = genotypes.individuals.sort_values("id")
    with pytest.raises(km.DataError, match="sorted or dropped"):
        genomic_kinship(genotypes)
