#include "design/relationship.h"

#include <algorithm>

#include "linalg/sparse.h"

namespace kronmix::engine {
namespace {

class IndependentLevels final : public Relationship {
 public:
  explicit IndependentLevels(Index n_levels) : n_levels_(n_levels) {}

  Index n_levels() const override { return n_levels_; }
  Index n_latent() const override { return n_levels_; }
  bool independent() const override { return true; }
  double mean_variance() const override { return 1; }

  RootRow root_row(Index level) const override {
    static constexpr Code kFirst = 0;
    static constexpr double kOne = 1;
    return {1, level, &kFirst, &kOne};
  }

  Matrix among(const std::vector<Code>& levels) const override {
    return Matrix::NullaryExpr(length(levels), length(levels), [&](Index i, Index j) {
      return levels[i] == levels[j] ? 1.0 : 0.0;
    });
  }

 private:
  Index n_levels_;
};

class RelatedByRoot final : public Relationship {
 public:
  explicit RelatedByRoot(const SparseRows& root) : root_(root) {}

  Index n_levels() const override { return root_.rows; }
  Index n_latent() const override { return root_.columns; }
  bool independent() const override { return false; }

  double mean_variance() const override {
    return Eigen::Map<const Vector>(root_.values, root_.starts[root_.rows]).squaredNorm() /
           static_cast<double>(root_.rows);
  }

  RootRow root_row(Index level) const override {
    const Code first = root_.starts[level];
    return {root_.starts[level + 1] - first, 0, root_.indices + first, root_.values + first};
  }

  Matrix among(const std::vector<Code>& levels) const override {
    // Only the stretch of columns that these rows reach, so that a small family costs little.
    Index first = root_.columns, last = 0;
    for (const Code level : levels) {
      const RootRow row = root_row(level);
      if (row.size == 0) continue;
      first = std::min(first, row.column(0));
      last = std::max(last, row.column(row.size - 1));
    }
    Sparse chosen(std::max<Index>(last - first + 1, 0), length(levels));
    for (Index i = 0; i < length(levels); ++i) {
      chosen.startVec(i);
      const RootRow row = root_row(levels[i]);
      for (Index k = 0; k < row.size; ++k)
        chosen.insertBack(row.column(k) - first, i) = row.values[k];
    }
    chosen.finalize();
    return sparse_square(transposed(chosen));
  }

 private:
  SparseRows root_;
};

}  // namespace

void SparseRows::validate(Index entries) const {
  require(columns >= 0 && columns <= INT32_MAX && starts[0] == 0 && starts[rows] == entries &&
              std::is_sorted(starts, starts + rows + 1),
          "the rows of a sparse matrix are malformed");
  for (Index row = 0; row < rows; ++row) {
    for (Code k = starts[row], previous = -1; k < starts[row + 1]; previous = indices[k++]) {
      require(indices[k] > previous && indices[k] < columns,
              "the indices of a sparse row must increase, and be in range");
    }
  }
}

RelationshipPtr independent_levels(Index n_levels) {
  return std::make_shared<const IndependentLevels>(n_levels);
}

RelationshipPtr related_by_root(const SparseRows& root) {
  require(root.columns > 0, "the root of a relationship needs at least one column");
  return std::make_shared<const RelatedByRoot>(root);
}

}  // namespace kronmix::engine
