#include <algorithm>

#include "design/random_matrix.h"
#include "solvers/blocks/residual_matrix.h"
#include "solvers/offer.h"
#include "solvers/sparse/cross_products.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// The columns of Z that each subject of a pattern touches, side by side.
struct LocalColumns {
  std::vector<Index> starts{0};
  std::vector<Code> effects;
  Matrix z;

  LocalColumns(const Pattern& pattern, const Sparse& z_rows) {
    for (Index s = 0; s < pattern.count(); ++s) {
      for (Index i = 0; i < pattern.size; ++i) {
        for (Sparse::InnerIterator entry(z_rows, pattern.rows[s * pattern.size + i]); entry;
             ++entry) {
          effects.push_back(static_cast<Code>(entry.row()));
        }
      }
      std::sort(effects.begin() + starts.back(), effects.end());
      effects.erase(std::unique(effects.begin() + starts.back(), effects.end()), effects.end());
      starts.push_back(length(effects));
    }
    require_memory(12 * static_cast<double>(pattern.size) * static_cast<double>(effects.size()),
                   "so many random effects within one subject of the residual structure",
                   "Drop the finest random term, or split the subject.");
    z.setZero(pattern.size, length(effects));
    for (Index s = 0; s < pattern.count(); ++s) {
      for (Index i = 0; i < pattern.size; ++i) {
        for (Sparse::InnerIterator entry(z_rows, pattern.rows[s * pattern.size + i]); entry;
             ++entry) {
          const auto found = std::lower_bound(effects.begin() + starts[s],
                                              effects.begin() + starts[s + 1], entry.row());
          z(i, found - effects.begin()) = entry.value();
        }
      }
    }
  }

  Index subjects() const { return length(starts) - 1; }
  Index width(Index s) const { return starts[s + 1] - starts[s]; }
  template <class Columns>
  auto of(Index s, Columns& columns) const {
    return columns.middleCols(starts[s], width(s));
  }

  /// Calls `visit(i, j, place)` for each pair of a subject's effects, with its place in the
  /// pattern.
  template <class Visit>
  void for_each_pair(Index s, const Sparse& pattern, Visit visit) const {
    const Code* own = effects.data() + starts[s];
    const int* indices = pattern.innerIndexPtr();
    for (Index j = 0; j < width(s); ++j) {
      const int *next = indices + pattern.outerIndexPtr()[own[j]],
                *last = indices + pattern.outerIndexPtr()[own[j] + 1];
      for (Index i = 0; i < width(s); ++i, ++next) {
        if (*next != own[i]) next = std::lower_bound(next, last, own[i]);
        visit(i, j, next - indices);
      }
    }
  }
};

/// For each parameter, products among a subject's columns of Z and D, and ten columns' worth of
/// gathering and solving.
double subject_operations(const Design& design, Index rows, Index effects) {
  return cost::kScalar * static_cast<double>(rows * design.n_parameters()) *
         std::pow(effects + design.fixed().rank() + 10, 2);
}

class CorrelatedProducts final : public CrossProducts {
 public:
  explicit CorrelatedProducts(const Design& design) : design_(design), residual_(design) {
    auto layout = std::make_shared<Layout>();
    layout->z_rows = random_rows(design);
    std::vector<Triplet> touches;
    Index subject = 0;
    for (const Pattern& pattern : residual_.patterns()) {
      const LocalColumns& local = layout->locals.emplace_back(pattern, layout->z_rows);
      for (Index s = 0; s < local.subjects(); ++s, ++subject) {
        for (Index k = local.starts[s]; k < local.starts[s + 1]; ++k)
          touches.emplace_back(local.effects[k], subject, 1);
        operations_ += subject_operations(design, pattern.size, local.width(s));
      }
    }
    layout->pattern = sparse_square(from_triplets(design.n_effects(), subject, touches));
    layout_ = std::move(layout);
  }

  std::unique_ptr<CrossProducts> clone() const override {
    return std::make_unique<CorrelatedProducts>(*this);
  }
  const Sparse& pattern() const override { return layout_->pattern; }
  double operations() const override { return operations_; }
  void set_response(const Response& response) override { data_ = design_.fixed().dense(response); }

  bool factorize(const Vector& theta, double& log_det, Cross& cross) override {
    if (!residual_.factorize(theta)) return false;
    log_det += residual_.log_det();
    solved_data_ = residual_.solve(data_);
    cross = {Vector::Zero(pattern().nonZeros()), against_z(solved_data_),
             inner(data_, solved_data_)};
    solved_z_.clear();
    for (Index k = 0; k < length(layout_->locals); ++k) {
      solved_z_.push_back(residual_.blocks()[k]->solve(layout_->locals[k].z));
      add_local_products(k, layout_->locals[k].z, cross.zz);
    }
    return true;
  }

  Cross in_derivative(const Direction& direction, int layers) const override {
    const auto layered = [&](const auto& r, const Matrix& solved) {
      Matrix moved = r.times(direction, solved);
      for (int layer = 1; layer < layers; ++layer) moved = r.times(direction, r.solve(moved));
      return moved;
    };
    const Matrix moved = layered(residual_, solved_data_);
    Cross cross{Vector::Zero(pattern().nonZeros()), against_z(residual_.solve(moved)),
                inner(solved_data_, moved)};
    for (Index k = 0; k < length(solved_z_) && design_.n_effects() > 0; ++k) {
      add_local_products(k, layered(*residual_.blocks()[k], solved_z_[k]), cross.zz);
    }
    return cross;
  }

  void add_own_sums(const Solution& solution, bool exact, Sums& sums) const override {
    const Index p = solution.gls.rank(), fixed = solution.gls.restricted ? p : 0;
    const Matrix f = residual_.solve(product(data_, solution.gls.root) -
                                     times_sparse(solution.effects, layout_->z_rows).transpose());
    for (Index k = 0; k < length(solved_z_); ++k) {
      const Block& block = *residual_.blocks()[k];
      const Pattern& rows = residual_.patterns()[k];
      const double count = static_cast<double>(rows.count());
      const Matrix none(rows.size, 0), last = rows.gather(f.col(p));
      block.add_derivatives({count, none, none}, sums.traces);
      block.add_pairs({0, last, last}, sums.residual_pairs);
      if (!exact) continue;

      // V^-1 = R^-1 - R^-1 Z M Z'R^-1, so Z enters just as the fixed columns do.
      Matrix right(rows.size, solved_z_[k].cols() + fixed * rows.count());
      right.leftCols(solved_z_[k].cols()) = solved_z_[k];
      right.rightCols(fixed * rows.count()) = rows.gather(f.leftCols(fixed));
      Matrix left = -right;
      times_local_m(k, solution.m, left);
      block.add_pairs({count, 2 * left, right}, sums.pairs);
      if (design_.linear()) continue;
      block.add_curvature({count, left, right}, sums.curvature);
      block.add_curvature({0, -last, last}, sums.curvature);
    }
  }

 private:
  struct Layout {
    Sparse z_rows, pattern;
    std::vector<LocalColumns> locals;
  };

  /// columns' * Z
  Matrix against_z(const Matrix& columns) const {
    return times_sparse_transposed(columns.transpose(), layout_->z_rows);
  }

  /// zz += left' R^-1 Z for each subject of a pattern.
  void add_local_products(Index k, const Matrix& left, Vector& zz) const {
    const LocalColumns& local = layout_->locals[k];
    Matrix products;
    for (Index s = 0; s < local.subjects(); ++s) {
      products.setZero(local.width(s), local.width(s));
      add_inner(products, 1, local.of(s, left), local.of(s, solved_z_[k]));
      local.for_each_pair(s, pattern(),
                          [&](Index i, Index j, Index place) { zz[place] += products(i, j); });
    }
    poll_interrupt();
  }

  /// Multiplies each subject's columns by its block of M.
  void times_local_m(Index k, const Vector& values, Matrix& columns) const {
    const LocalColumns& local = layout_->locals[k];
    Matrix block;
    for (Index s = 0; s < local.subjects(); ++s) {
      block.resize(local.width(s), local.width(s));
      local.for_each_pair(s, pattern(),
                          [&](Index i, Index j, Index place) { block(i, j) = values[place]; });
      local.of(s, columns) = product(local.of(s, columns), block);
    }
    poll_interrupt();
  }

  const Design& design_;
  ResidualMatrix residual_;
  std::shared_ptr<const Layout> layout_;
  double operations_ = 0;
  Matrix data_, solved_data_;
  std::vector<Matrix> solved_z_;
};

}  // namespace

std::unique_ptr<CrossProducts> make_correlated_products(const Design& design) {
  return std::make_unique<CorrelatedProducts>(design);
}

double least_correlated_operations(const Design& design) {
  return subject_operations(design, design.rows(), length(design.terms()));
}

}  // namespace kronmix::engine
