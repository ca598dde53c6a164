#include "solvers/dense.h"

#include <numeric>

#include "design/row_covariance.h"
#include "linalg/cholesky.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

class DenseSolver final : public Solver {
 public:
  DenseSolver(const Design& design, std::vector<Code> rows)
      : design_(design), covariance_(design, std::move(rows), true) {}

  SolverPtr clone() const override { return std::make_unique<DenseSolver>(*this); }
  Profile profile() const override { return {"dense"}; }
  void set_response(const Response& response) override { data_ = design_.fixed().dense(response); }

  bool factorize(const Vector& theta, double& log_det, Matrix& cross) override {
    root_ = covariance_.matrix(theta);
    if (!cholesky(root_)) return false;
    log_det = log_det_from_root(root_);
    Matrix whitened = data_;
    solve_lower(root_, whitened);
    cross = gram(whitened);
    return true;
  }

  void differentiate(const Vector& theta, const Gls& gls, bool, Sums& sums) override {
    const Index m = theta.size(), p = gls.rank(), counted = gls.restricted ? p : 0;
    Matrix inverse = root_;
    invert_from_root(inverse);
    mirror_lower(inverse);
    const Matrix f = product(inverse, product(data_, gls.root));

    std::vector<Matrix> ratios, moved, solved;  // V^-1 V_i;  V_i F;  V^-1 V_i F
    for (Index i = 0; i < m; ++i) {
      const Matrix derivative = covariance_.matrix(theta, Direction::along(Vector::Unit(m, i)));
      ratios.push_back(product(inverse, derivative));
      moved.push_back(product(derivative, f));
      solved.push_back(product(inverse, moved[i]));
      sums.traces[i] = ratios[i].trace();
      sums.quadratic_forms[i] = inner(f, moved[i]);
    }
    for (Index i = 0; i < m; ++i) {
      for (Index j = 0; j < m; ++j) {
        sums.residual_pairs(i, j) = moved[i].col(p).dot(solved[j].col(p));
        sums.pairs(i, j) = dot(ratios[i], ratios[j].transpose()) -
                           2 * dot(moved[i].leftCols(counted), solved[j].leftCols(counted));
      }
    }
    covariance_.add_curvature(theta, inverse - square(f.rightCols(counted + 1)), sums.curvature);
  }

 private:
  const Design& design_;
  RowCovariance covariance_;
  Matrix data_, root_;
};

SolverPtr make_dense_solver(const Design& design) {
  require_memory(std::pow(design.rows(), 2) * static_cast<double>(design.n_parameters() + 5),
                 "the dense solver, which forms matrices of rows by rows,",
                 "Leave the solver at \"auto\".");
  std::vector<Code> rows(design.rows());
  std::iota(rows.begin(), rows.end(), 0);
  return std::make_unique<DenseSolver>(design, std::move(rows));
}

double least_dense(const Design&) { return kInfinity; }

std::optional<Offer> offer_dense(const Design& design, double) {
  const double step = std::pow(design.rows(), 3) * static_cast<double>(design.n_parameters() + 1);
  return Offer{cost::kSteps * step, [&design] { return make_dense_solver(design); }};
}

}  // namespace

const SolverKind kDenseSolver{"dense", "nothing", least_dense, offer_dense};

}  // namespace kronmix::engine
