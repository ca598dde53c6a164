#pragma once

#include <array>

#include "support/types.h"

namespace kronmix::engine {

/// The exact test of Hardy-Weinberg proportions for the counts of the genotypes 0, 1 and 2: given
/// the allele counts, the probability of a number of heterozygotes no likelier than the one seen
/// (Wigginton, Cutler and Abecasis 2005).
double hardy_weinberg_p(const std::array<Index, 3>& counts);

}  // namespace kronmix::engine
