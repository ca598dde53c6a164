#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// Returns the additive relationship matrices of consecutive families, end to end in one column, by
/// the tabular method (Emik and Terrill 1949):
///
///   A(i, j) = (A(father of i, j) + A(mother of i, j)) / 2   where j is not descended from i,
///   A(i, i) = 1 + A(father of i, mother of i) / 2.
///
/// Parents are positions among all the individuals, or -1 if unknown. Throws std::invalid_argument
/// if a parent is in another family, or if someone is their own ancestor.
Matrix pedigree_relationships(const std::vector<Index>& sizes, const std::vector<Index>& fathers,
                              const std::vector<Index>& mothers);

}  // namespace kronmix::engine
