#pragma once

#include "support/types.h"

namespace kronmix::engine {

/// What Henderson's (1976) rules need of a pedigree, without its relationship matrix A:
///
///   A^-1 = (I - T)' diag(mendelian)^-1 (I - T),
///
/// where row i of T has 1/2 at each known parent.
struct Inbreeding {
  Vector coefficients;  ///< A(i, i) - 1, which is half the relationship of the parents.
  /// The variance of each individual about the mean of its parents: 1, less (1 + inbreeding) / 4
  /// for each that is known.
  Vector mendelian;
};

/// Parents come before their offspring, and -1 is unknown; throws std::invalid_argument if not.
///
/// For each sire, one pass up its ancestors and one down those of its mates give its relationship
/// to all of them (Colleau 2002; Sargolzaei, Iwaisaki and Colleau 2005).
Inbreeding pedigree_inbreeding(const std::vector<Index>& sires, const std::vector<Index>& dams);

}  // namespace kronmix::engine
