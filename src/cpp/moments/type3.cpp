#include "moments/type3.h"

#include <algorithm>
#include <numeric>

namespace kronmix::engine {
namespace {

/// columns * [I; tail]: a matrix that is sparse but for a part of low rank.
struct Mixed {
  Sparse columns;
  Matrix tail;

  /// Moves the few full rows of `columns` into the tail. In a nested design they come from the
  /// fixed effects, and would make every column of a later solve full.
  void lift_full_rows() {
    const Index own = tail.cols(), extra = tail.rows();
    const Sparse rows = transposed(columns.leftCols(own));
    std::vector<Code> full;
    for (Code i = 0; i < rows.cols(); ++i) {
      if (2 * rows.col(i).nonZeros() > own) full.push_back(i);
    }
    if (full.empty() || 2 * length(full) > own) return;
    tail.conservativeResize(extra + length(full), own);
    tail.bottomRows(length(full)) =
        Matrix(select_columns(rows, full.data(), length(full))).transpose();
    columns.prune([&](Index row, Index column, double) {
      return column >= own || !std::binary_search(full.begin(), full.end(), row);
    });
    columns = side_by_side(columns, unit_columns(columns.rows(), full));
  }
};

/// gram^- * b
Mixed solve(const SemidefiniteCholesky& factor, Mixed b) {
  b.columns = factor.forward(b.columns);
  b.lift_full_rows();
  b.columns = factor.backward(b.columns);
  return b;
}

/// Drops what is only rounding error beside the largest entry of its column, as scaled by `sizes`.
void prune_rounding(Sparse& a, const Vector& sizes) {
  Vector largest = Vector::Zero(a.cols());
  for (Index j = 0; j < a.cols(); ++j) {
    for (Sparse::InnerIterator entry(a, j); entry; ++entry)
      largest[j] = std::max(largest[j], std::abs(entry.value()) * sizes[entry.row()]);
  }
  a.prune([&](Index row, Index column, double value) {
    return std::abs(value) * sizes[row] > 1e-10 * largest[column];
  });
}

}  // namespace

Projection type3_projection(const EffectSpace& space, const Sparse& term,
                            std::vector<Sparse> containing, const std::vector<Sparse>& unrelated) {
  const Span upper(space, containing);
  std::vector<Sparse> parts = containing;
  parts.insert(parts.end(), unrelated.begin(), unrelated.end());
  const Span both(space, parts);
  const Vector sizes = Vector(space.products(both.columns(), both.columns()).diagonal())
                           .cwiseSqrt()
                           .cwiseMax(1e-150);

  // Takes coefficients on the containing columns to their places among all.
  std::vector<Code> places(upper.columns().cols());
  for (Index part = 0; part < length(containing); ++part) {
    std::iota(places.begin() + upper.first_column(part),
              places.begin() + upper.first_column(part) + containing[part].cols(),
              static_cast<Code>(both.first_column(part)));
  }
  const Sparse place = unit_columns(sizes.size(), places);

  Sparse pattern = sparse_product(place, upper.regress(sparse_product(space.cross(), term)));
  Sparse spanned = both.factor().null_space();
  prune_rounding(pattern, sizes);
  prune_rounding(spanned, sizes);
  spanned = sparse_product(sparse_product(place, transposed(place)), spanned);

  const Sparse across = transposed(spanned);
  const Mixed overlap =
      solve(SemidefiniteCholesky(sparse_square(across), Vector::Zero(across.rows())),
            {sparse_product(across, pattern), Matrix(0, term.cols())});
  const Sparse padded = side_by_side(pattern, Sparse(pattern.rows(), overlap.tail.rows()));
  const Mixed weights =
      solve(both.factor(), {padded - sparse_product(spanned, overlap.columns), overlap.tail});

  // A column that the projection removed whole leaves rounding error, small beside what it was.
  const Vector unit = sizes.cwiseInverse();
  Vector negligible(term.cols());
  for (Index j = 0; j < term.cols(); ++j)
    negligible[j] = kVanishedPivot * pattern.col(j).cwiseProduct(unit).squaredNorm();
  return Projection::onto(space, sparse_product(both.columns(), weights.columns), weights.tail,
                          negligible);
}

}  // namespace kronmix::engine
