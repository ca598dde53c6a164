#include "design/random_matrix.h"
#include "design/tabulation.h"
#include "linalg/cholesky.h"
#include "solvers/sparse/cross_products.h"
#include "support/memory.h"
#include "support/partition.h"

namespace kronmix::engine {
namespace {

class DiagonalProducts final : public CrossProducts {
 public:
  explicit DiagonalProducts(const Design& design)
      : design_(design),
        offset_(design.residual_offset()),
        classes_(design.n_parameters() - offset_) {
    const auto has_root = [](const Term& term) {
      return term.related() && !term.relationship->precision();
    };
    if (design.scalar_residual() &&
        std::none_of(design.terms().begin(), design.terms().end(), has_root)) {
      tabulation_ = std::make_shared<const Tabulation>(design);
      pattern_ = std::make_shared<const Sparse>(tabulation_->z_by_z());
      classes_[0].cross = {values_of(*pattern_), tabulation_->fixed_by_z(), {}};
      classes_[0].count = static_cast<double>(design.rows());
    } else {
      split_rows();
    }
  }

  std::unique_ptr<CrossProducts> clone() const override {
    return std::make_unique<DiagonalProducts>(*this);
  }
  const Sparse& pattern() const override { return *pattern_; }
  double operations() const override { return 0; }

  void set_response(const Response& response) override {
    if (tabulation_) {
      classes_[0].cross.dz.bottomRows(1) = tabulation_->column_by_z(response.residual);
      classes_[0].cross.dd = response.cross;
      return;
    }
    const Matrix data = design_.fixed().dense(response);
    for (Class& own : classes_) {
      Matrix part = data(own.rows, Eigen::all).transpose();
      own.cross.dd = square(part);
      if (keeps_rows()) {
        own.data = std::move(part);
      } else {
        own.cross.dz = times_sparse_transposed(part, *own.z);
      }
    }
  }

  bool factorize(const Vector& theta, double& log_det, Cross& cross) override {
    variances_ = theta.tail(length(classes_));
    for (Index c = 0; c < length(classes_); ++c) {
      if (classes_[c].count == 0) variances_[c] = 1;
      log_det += classes_[c].count * std::log(variances_[c]);
    }
    combine(variances_.cwiseInverse(), cross);
    return variances_.minCoeff() > 0;
  }

  Cross in_derivative(const Direction& direction, int layers) const override {
    Eigen::ArrayXd ratios = Eigen::ArrayXd::Zero(length(classes_));
    if (direction.first.size() > 0)
      ratios = direction.first.tail(length(classes_)).cwiseQuotient(variances_);
    Cross cross;
    combine(ratios.pow(layers) / variances_.array(), cross);
    return cross;
  }

  std::optional<ResidualCross> from_rows(Index i, const Solution& solution,
                                         Index count) const override {
    if (!keeps_rows()) return {};
    const Class& own = classes_[i - offset_];
    const double weight = 1 / std::pow(variances_[i - offset_], 2);
    Matrix residuals = inner(solution.gls.root, own.data);
    const double uncancelled = weight * residuals.bottomRows(1).squaredNorm();
    residuals -= times_sparse(solution.effects, *own.z);
    return ResidualCross{weight * own.cross.zz,
                         times_sparse_transposed(weight * residuals.bottomRows(count), *own.z),
                         weight * square(residuals), uncancelled};
  }

  void add_own_sums(const Solution& solution, bool, Sums& sums) const override {
    const Index p = solution.gls.rank();
    for (Index c = 0; c < length(classes_); ++c) {
      const Index i = offset_ + c;
      const double precision = 1 / variances_[c], count = classes_[c].count;
      const double absorbed = solution.m.dot(classes_[c].cross.zz) * precision;
      sums.traces[i] += count * precision;
      sums.residual_pairs(i, i) += sums.quadratic_forms[i](p, p) * precision;
      sums.pairs(i, i) += precision * ((count - 2 * absorbed) * precision -
                                       2 * solution.gls.fixed_trace(sums.quadratic_forms[i]));
    }
  }

  /// Henderson's method 1, with each covariate as a term of its own.
  Vector rough_variances() const override {
    if (!tabulation_) return {};
    std::vector<Index> column_of;
    Index last = 0;
    for (const Term& term : design_.terms()) {
      for (Index e = 0; e < term.n_effects(); ++e) column_of.push_back(last + e % term.width());
      last += term.width();
    }
    const Cross& cross = classes_[0].cross;
    const Index p = cross.dd.rows() - 1;
    Matrix expectations = Matrix::Zero(last + 1, last + 1);
    Vector squares = Vector::Zero(last + 1);
    for (Index e = 0; e < pattern_->cols(); ++e) {
      const double size = pattern_->coeff(e, e);
      if (size == 0) continue;
      for (Sparse::InnerIterator entry(*pattern_, e); entry; ++entry) {
        expectations(column_of[e], column_of[entry.row()]) += entry.value() * entry.value() / size;
      }
      expectations(column_of[e], last) += 1;
      expectations(last, column_of[e]) += size;
      squares[column_of[e]] += cross.dz(p, e) * cross.dz(p, e) / size;
    }
    expectations(last, last) = classes_[0].count;
    squares[last] = cross.dd(p, p);
    invert_indefinite(expectations);
    return product(expectations, squares);
  }

 private:
  /// The rows that share one variance.
  struct Class {
    Cross cross;
    double count = 0;
    std::vector<Code> rows;
    std::shared_ptr<const Sparse> z;  ///< Z' on those rows.
    Matrix data;  ///< D' on those rows, if they are kept in place of `cross.dz`.
  };

  /// With many variances the rows are fewer than the columns of all their cross-products.
  bool keeps_rows() const {
    return length(classes_) > 1 && design_.rows() < length(classes_) * design_.n_effects();
  }

  void split_rows() {
    const Sparse z = random_rows(design_);
    for (Code row = 0; row < design_.rows(); ++row) {
      classes_[design_.variance_parameter(row) - offset_].rows.push_back(row);
    }
    pattern_ = std::make_shared<const Sparse>(
        sparse_square(classes_.size() == 1 ? z : Sparse(z.cwiseAbs())));
    const Index with_data = keeps_rows() ? 0 : z.rows() * (design_.fixed().rank() + 1);
    require_memory(2 * static_cast<double>(classes_.size()) *
                       static_cast<double>(pattern_->nonZeros() + with_data),
                   "so many residual variances beside these random terms",
                   "Use fewer groups in by=.");
    for (Class& own : classes_) {
      own.count = static_cast<double>(own.rows.size());
      own.z = std::make_shared<const Sparse>(select_columns(z, own.rows.data(), length(own.rows)));
      own.cross.zz = classes_.size() == 1 ? Vector(values_of(*pattern_))
                                          : on_pattern(sparse_square(*own.z), *pattern_);
    }
  }

  void combine(const Vector& weights, Cross& out) const {
    out.zz = weights[0] * classes_[0].cross.zz;
    out.dd = weights[0] * classes_[0].cross.dd;
    for (Index c = 1; c < length(classes_); ++c) {
      if (weights[c] == 0) continue;
      out.zz += weights[c] * classes_[c].cross.zz;
      out.dd += weights[c] * classes_[c].cross.dd;
    }
    out.dz.setZero(out.dd.rows(), design_.n_effects());
    for (Index c = 0; c < length(classes_); ++c) {
      const Class& own = classes_[c];
      if (weights[c] == 0) continue;
      if (!keeps_rows()) out.dz += weights[c] * own.cross.dz;
      for (Index row = 0; row < own.data.cols(); ++row) {
        for (Sparse::InnerIterator entry(*own.z, row); entry; ++entry)
          out.dz.col(entry.row()) += weights[c] * entry.value() * own.data.col(row);
      }
    }
  }

  const Design& design_;
  Index offset_;
  std::shared_ptr<const Tabulation> tabulation_;  ///< If there, it serves for the rows and Z.
  std::shared_ptr<const Sparse> pattern_;
  std::vector<Class> classes_;
  Vector variances_;
};

}  // namespace

std::unique_ptr<CrossProducts> make_diagonal_products(const Design& design) {
  return std::make_unique<DiagonalProducts>(design);
}

}  // namespace kronmix::engine
