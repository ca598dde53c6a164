#include "inference/prediction.h"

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

}  // namespace

PredictionErrors::PredictionErrors(Equations& equations, const Gls& gls, const Functions& functions)
    : equations_(equations),
      random_(functions.random),
      phi_root_(gls.root.topLeftCorner(gls.rank(), gls.rank())),
      unexplained_(inner(
          phi_root_, functions.fixed -
                         times_sparse(equations.solver().effects().topRows(gls.rank()), random_))),
      stored_(random_.cols()) {
  const Ordering& ordering = equations.solver().elimination().ordering();
  for (Index j = 0; j < random_.cols(); ++j) {
    stored_[j] = random_.col(j).nonZeros() <= kMostLookedUp &&
                 for_each_pair(random_, j, ordering, [](Index slot, double) { return slot >= 0; });
  }
}

Vector PredictionErrors::from_selected(const Vector& values) const {
  Vector out = Vector::Zero(random_.cols());
  for (Index j = 0; j < out.size(); ++j) {
    if (!stored_[j]) continue;
    for_each_pair(random_, j, equations_.solver().elimination().ordering(),
                  [&](Index slot, double weight) {
                    out[j] += weight * values[slot];
                    return true;
                  });
  }
  return out;
}

template <class Visit>
void PredictionErrors::solve_the_rest(Visit visit) const {
  std::vector<Code> batch;
  for (Code j = 0; j < random_.cols(); ++j) {
    if (!stored_[j]) batch.push_back(j);
    if (batch.empty() || (batch.size() < 64 && j + 1 < random_.cols())) continue;
    const Matrix rows = Matrix(select_columns(random_, batch.data(), length(batch))).transpose();
    visit(batch, rows, equations_.solver().elimination().solve(rows));
    batch.clear();
  }
}

Vector PredictionErrors::variances() const {
  Vector out = from_selected(equations_.solver().elimination().invert().k);
  solve_the_rest([&](const auto& columns, const Matrix& rows, const Matrix& solved) {
    out(columns) = row_dots(rows, solved);
  });
  return out + unexplained_.colwise().squaredNorm().transpose();
}

Vector PredictionErrors::slopes(const Direction& direction, const Matrix& phi_slope) const {
  SparseSolver& solver = equations_.solver();
  const SparseSolver::Change change = solver.change(equations_.theta(), direction);
  Vector out = from_selected(solver.inverse_change(change).k);
  // dK = J' dG J - K dC K, where J = I - C K.
  solve_the_rest([&](const auto& columns, const Matrix& rows, const Matrix& solved) {
    const Matrix left_over = rows - solver.times_cross(solved);
    out(columns) = row_dots(left_over, times_terms(equations_.design(), change.g, left_over)) +
                   row_dots(solved, solver.times_cross(solved, &change.sandwich.zz));
  });
  const Matrix carried = inner(phi_root_, solver.effects_change(change).topRows(phi_root_.rows()));
  const Matrix moved = product(phi_slope, unexplained_) - 2 * times_sparse(carried, random_);
  return out + unexplained_.cwiseProduct(moved).colwise().sum().transpose();
}

}  // namespace kronmix::engine
