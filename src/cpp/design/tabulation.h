#pragma once

#include "design/design.h"
#include "linalg/sparse.h"

namespace kronmix::engine {

/// Products with Z, straight from the level codes. No term may have a root other than I.
///
/// Where one term is nested in another, the coarser one's sums come from the finer one's, with no
/// pass over the rows.
class Tabulation {
 public:
  explicit Tabulation(const Design& design);

  Sparse z_by_z() const;
  /// Q'Z, over one spare row.
  Matrix fixed_by_z() const;
  /// column' Z
  Matrix column_by_z(const Vector& column) const;

 private:
  /// One covariate of one term.
  struct Strip {
    const Term* term;
    Index covariate;
    Index donor = -1;                  ///< A finer strip with the same values,
    std::vector<Code> level_of_donor;  ///< and the level here of each of its levels.

    const double* values() const { return term->covariates[covariate]; }
    Index effect(Index level) const {
      return term->first_effect + level * term->width() + covariate;
    }
  };

  /// Fills the top rows of `out`, given each strip's `sums(strip)` with a column for each level.
  template <class Sums>
  void tabulate(Matrix& out, Index rows, Sums sums) const;
  void add_pair(const Strip& fine, const Strip& coarse, std::vector<Triplet>& triplets) const;

  const Design& design_;
  std::vector<Strip> strips_;  ///< Finest first.
};

}  // namespace kronmix::engine
