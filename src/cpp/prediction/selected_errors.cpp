#include "prediction/selected_errors.h"

#include "design/random_matrix.h"
#include "support/interrupt.h"

namespace kronmix::engine {
namespace {

/// Past this many effects in a function, a solve is quicker than looking up each pair.
constexpr Index kMostLookedUp = 32;

/// Calls `visit(slot, weight)` for each pair of a function's effects, until it returns false.
template <class Visit>
bool for_each_pair(const Sparse& functions, Index j, const Ordering& ordering, Visit visit) {
  for (Sparse::InnerIterator a(functions, j); a; ++a) {
    for (Sparse::InnerIterator b = a; b; ++b) {
      const double weight = a.value() * b.value() * (a.row() == b.row() ? 1 : 2);
      if (!visit(ordering.slot(a.row(), b.row()), weight)) return false;
    }
  }
  return true;
}

class SelectedErrors final : public KnownMeanErrors {
 public:
  SelectedErrors(const Design& design, SparseSolver& solver, const Vector& theta,
                 const Sparse& functions)
      : design_(design),
        solver_(solver),
        theta_(theta),
        functions_(functions),
        stored_(functions.cols()) {
    for (Index j = 0; j < functions_.cols(); ++j) {
      stored_[j] =
          functions_.col(j).nonZeros() <= kMostLookedUp &&
          for_each_pair(functions_, j, ordering(), [](Index slot, double) { return slot >= 0; });
    }
  }

  Parts values() const override {
    Vector variances = from_selected(solver_.elimination().invert().m);
    solve_the_rest([&](const auto& columns, const Matrix& rows, const Matrix& solved) {
      variances(columns) = row_dots(rows, solved);
    });
    return {std::move(variances), carried(solver_.effects())};
  }

  Parts derivatives(const Direction& direction) const override {
    const SparseSolver::Change change = solver_.change(theta_, direction);
    Vector variances = from_selected(solver_.inverse_change(change).m);
    // dM = J' dG J - M dC M, where J = I - C M.
    solve_the_rest([&](const auto& columns, const Matrix& rows, const Matrix& solved) {
      const Matrix left_over = rows - solver_.times_cross(solved);
      variances(columns) = row_dots(left_over, times_terms(design_, change.g, left_over)) +
                           row_dots(solved, solver_.times_cross(solved, &change.of_r.zz));
    });
    return {std::move(variances), carried(solver_.effects_change(change))};
  }

 private:
  const Ordering& ordering() const { return solver_.elimination().ordering(); }

  Matrix carried(const Matrix& effects) const {
    return times_sparse(effects.topRows(effects.rows() - 1), functions_);
  }

  /// l'M l, from these stored values of M, for the functions that they reach; 0 for the rest.
  Vector from_selected(const Vector& values) const {
    Vector out = Vector::Zero(functions_.cols());
    for (Index j = 0; j < out.size(); ++j) {
      if (!stored_[j]) continue;
      for_each_pair(functions_, j, ordering(), [&](Index slot, double weight) {
        out[j] += weight * values[slot];
        return true;
      });
    }
    return out;
  }

  /// Calls `visit(columns, l', l'M)` for batches of the rest.
  template <class Visit>
  void solve_the_rest(Visit visit) const {
    std::vector<Code> batch;
    for (Code j = 0; j < functions_.cols(); ++j) {
      if (!stored_[j]) batch.push_back(j);
      if (batch.empty() || (batch.size() < 64 && j + 1 < functions_.cols())) continue;
      const Matrix rows =
          Matrix(select_columns(functions_, batch.data(), length(batch))).transpose();
      visit(batch, rows, solver_.elimination().solve(rows));
      batch.clear();
    }
  }

  const Design& design_;
  SparseSolver& solver_;
  const Vector& theta_;
  const Sparse& functions_;
  std::vector<bool> stored_;  ///< Whether the selected inverse has each pair of its effects.
};

}  // namespace

std::unique_ptr<KnownMeanErrors> selected_errors(const Design& design, SparseSolver& solver,
                                                 const Vector& theta, const Sparse& functions) {
  return std::make_unique<SelectedErrors>(design, solver, theta, functions);
}

}  // namespace kronmix::engine
