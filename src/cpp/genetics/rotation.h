#pragma once

#include "genetics/markers.h"

namespace kronmix::engine {

/// The eigenvectors U of a kinship whose families are consecutive, so that U is block diagonal.
class Rotation {
 public:
  /// `vectors` is borrowed. It holds each family's block by rows, with an eigenvector in each
  /// column.
  Rotation(const std::vector<Index>& sizes, const double* vectors, Index entries);

  Index individuals() const { return length(family_of_); }

  /// Writes U'x to `out`, individuals by markers. A missing call takes the marker's mean.
  void apply(const Markers& markers, Eigen::Ref<Matrix> out) const;

 private:
  struct Family {
    Index first;
    Eigen::Map<const RowMatrix> vectors;
  };
  std::vector<Family> families_;
  std::vector<Index> family_of_;
};

}  // namespace kronmix::engine
