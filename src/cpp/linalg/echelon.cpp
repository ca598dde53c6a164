#include "linalg/echelon.h"

#include <cmath>

#include "support/interrupt.h"

namespace kronmix::engine {

Echelon echelon_of_gram(Matrix gram, const Vector& negligible) {
  constexpr Index kPanel = 64;
  const Index size = gram.rows();
  Echelon out;
  for (Index first = 0; first < size; first += kPanel) {
    const Index last = std::min(first + kPanel, size);
    for (Index j = first; j < last; ++j) {
      auto column = gram.col(j).tail(size - j);
      for (Index k = first; k < j; ++k) column -= gram(j, k) * gram.col(k).tail(size - j);
      if (column[0] > negligible[j]) {
        column /= std::sqrt(column[0]);
        out.pivots.push_back(j);
      } else {
        column.setZero();
      }
    }
    const Index rest = size - last;
    add_square(gram.bottomRightCorner(rest, rest), -1, gram.block(last, first, rest, last - first));
    poll_interrupt();
  }
  out.rows.setZero(length(out.pivots), size);
  for (Index i = 0; i < length(out.pivots); ++i) {
    const Index j = out.pivots[i];
    out.rows.row(i).tail(size - j) = gram.col(j).tail(size - j);
  }
  return out;
}

Echelon echelon_of_columns(MatrixRef a, const Vector& negligible) {
  const Index columns = a.cols();
  Echelon out{Matrix::Zero(std::min(a.rows(), columns), columns), {}};
  Index rank = 0;
  for (Index j = 0; j < columns; ++j) {
    const auto project = [&] {
      for (Index k = 0; k < rank; ++k) {
        const double overlap = a.col(k).dot(a.col(j));
        a.col(j) -= overlap * a.col(k);
        out.rows(k, j) += overlap;
      }
      return a.col(j).norm();
    };
    double remainder = project();
    // What little is left may be the rounding of the sums, which a second pass takes away.
    if (remainder > negligible[j] && remainder < 1e-3 * out.rows.col(j).norm())
      remainder = project();
    if (remainder > negligible[j] && rank < out.rows.rows()) {
      a.col(rank) = a.col(j) / remainder;
      out.rows(rank++, j) = remainder;
      out.pivots.push_back(j);
    }
    if (a.rows() * rank > 100'000) poll_interrupt();
  }
  out.rows.conservativeResize(rank, Eigen::NoChange);
  return out;
}

}  // namespace kronmix::engine
