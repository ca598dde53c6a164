#include "design/random_matrix.h"
#include "linalg/cholesky.h"
#include "solvers/sparse/cross_products.h"

// A term with a sparse precision adds  K^-1 (x) G^-1  to Z'R^-1 Z, as in Henderson's (1976) animal
// model. With K^-1 = U'U, that is just what further rows would add, with covariates U, a response
// of 0, and residual covariance I (x) G:
//
//   0 = (U (x) I) u + e.
//
// So the term's effects can be eliminated as if they were fixed, and its parameters differentiated
// as if they were R's. Every formula for R then holds with I (x) G in its place.

namespace kronmix::engine {
namespace {

class PrecisionProducts final : public CrossProducts {
 public:
  PrecisionProducts(const Design& design, std::unique_ptr<CrossProducts> of_rows)
      : design_(design),
        of_rows_(std::move(of_rows)),
        layout_(lay_out(design, of_rows_->pattern())) {}
  PrecisionProducts(const PrecisionProducts& other)
      : design_(other.design_), of_rows_(other.of_rows_->clone()), layout_(other.layout_) {}

  std::unique_ptr<CrossProducts> clone() const override {
    return std::make_unique<PrecisionProducts>(*this);
  }
  const Sparse& pattern() const override { return layout_->pattern; }
  double operations() const override { return of_rows_->operations(); }
  void set_response(const Response& response) override { of_rows_->set_response(response); }

  bool factorize(const Vector& theta, double& log_det, Cross& cross) override {
    if (!of_rows_->factorize(theta, log_det, cross)) return false;
    widen(cross);
    theta_ = theta;
    g_inverses_.clear();
    for (const Part& part : layout_->parts) {
      Matrix& inverse = g_inverses_.emplace_back(part.term->covariance().matrix(theta));
      if (!cholesky(inverse)) return false;
      log_det +=
          static_cast<double>(part.term->n_levels) * log_det_from_root(inverse) +
          static_cast<double>(part.term->width()) * part.term->relationship->precision()->log_det;
      invert_from_root(inverse);
      mirror_lower(inverse);
      add_kronecker(part, inverse, cross.zz);
    }
    return true;
  }

  Cross in_derivative(const Direction& direction, int layers) const override {
    Cross cross = of_rows_->in_derivative(direction, layers);
    widen(cross);
    for (Index t = 0; t < length(g_inverses_); ++t) {
      const Part& part = layout_->parts[t];
      const Matrix ratio =
          product(g_inverses_[t], part.term->covariance().matrix(theta_, direction));
      Matrix chain = g_inverses_[t];
      for (int layer = 0; layer < layers; ++layer) chain = product(ratio, chain);
      add_kronecker(part, chain, cross.zz);
    }
    return cross;
  }

  void add_own_sums(const Solution& solution, bool exact, Sums& sums) const override {
    const Vector on_own_pattern = solution.m(layout_->places_of_rows);
    of_rows_->add_own_sums({solution.gls, solution.effects, on_own_pattern}, exact, sums);
    for (Index t = 0; t < length(g_inverses_); ++t)
      add_sums_of_term(layout_->parts[t], g_inverses_[t], solution, exact, sums);
  }

 private:
  struct Part {
    const Term* term;
    /// For each entry of K^-1, and each column of its block of G^-1, where that begins in the
    /// pattern.
    std::vector<Code> places;

    const Sparse& precision() const { return term->relationship->precision()->matrix; }
  };
  struct Layout {
    Sparse pattern;
    std::vector<Code> places_of_rows;  ///< Of each entry of the pattern of Z'R^-1 Z.
    std::vector<Part> parts;
  };

  /// Calls `visit(row, column)` for the top of each column of each block of a term's Kronecker
  /// product.
  template <class Visit>
  static void for_each_block_column(const Part& part, Visit visit) {
    const Term& term = *part.term;
    for (Index level = 0; level < term.n_levels; ++level) {
      for (Sparse::InnerIterator entry(part.precision(), level); entry; ++entry) {
        for (Index b = 0; b < term.width(); ++b)
          visit(term.first_effect + entry.row() * term.width(),
                term.first_effect + level * term.width() + b);
      }
    }
  }

  static std::shared_ptr<const Layout> lay_out(const Design& design, const Sparse& of_rows) {
    auto layout = std::make_shared<Layout>();
    std::vector<Triplet> entries;
    for (Index j = 0; j < of_rows.cols(); ++j) {
      for (Sparse::InnerIterator entry(of_rows, j); entry; ++entry)
        entries.emplace_back(entry.row(), j, 1);
    }
    for (const Term& term : design.terms()) {
      if (!term.relationship->precision()) continue;
      for_each_block_column(layout->parts.emplace_back(Part{&term, {}}),
                            [&](Index row, Index column) {
                              for (Index a = 0; a < term.width(); ++a)
                                entries.emplace_back(row + a, column, 1);
                            });
    }
    const Sparse& pattern = layout->pattern =
        from_triplets(design.n_effects(), design.n_effects(), entries);
    const auto place = [&](Index row, Index column) {
      const int *rows = pattern.innerIndexPtr(), *starts = pattern.outerIndexPtr();
      return static_cast<Code>(
          std::lower_bound(rows + starts[column], rows + starts[column + 1], row) - rows);
    };
    for (Index k = 0; k < of_rows.nonZeros(); ++k)
      layout->places_of_rows.push_back(place(entries[k].row(), entries[k].col()));
    for (Part& part : layout->parts)
      for_each_block_column(
          part, [&](Index row, Index column) { part.places.push_back(place(row, column)); });
    return layout;
  }

  /// Moves the cross-products of the real rows to the wider pattern.
  void widen(Cross& cross) const {
    Vector wide = Vector::Zero(pattern().nonZeros());
    wide(layout_->places_of_rows) = cross.zz;
    cross.zz = std::move(wide);
  }

  /// values += K^-1 (x) block
  static void add_kronecker(const Part& part, const Matrix& block, Vector& values) {
    const Index width = block.rows();
    const double* weights = part.precision().valuePtr();
    for (Index k = 0; k < length(part.places); ++k) {
      for (Index a = 0; a < width; ++a)
        values[part.places[k] + a] += weights[k / width] * block(a, k % width);
    }
  }

  /// The sum of the blocks of `values`, each times its entry of K^-1.
  static Matrix contract(const Part& part, const Vector& values) {
    const Index width = part.term->width();
    const double* weights = part.precision().valuePtr();
    Matrix sum = Matrix::Zero(width, width);
    for (Index k = 0; k < length(part.places); ++k) {
      for (Index a = 0; a < width; ++a)
        sum(a, k % width) += weights[k / width] * values[part.places[k] + a];
    }
    return sum;
  }

  /// The sum over some rows of `effects` of u'K^-1 u, with u laid out as levels by covariates.
  static Matrix squares(const Part& part, const MatrixView& effects) {
    const Term& term = *part.term;
    Matrix sum = Matrix::Zero(term.width(), term.width());
    for (Index row = 0; row < effects.rows(); ++row) {
      const Vector own = effects.row(row).segment(term.first_effect, term.n_effects());
      const auto by_level = own.reshaped(term.width(), term.n_levels);
      add_outer(sum, 1, times_sparse(by_level, part.precision()), by_level);
    }
    return sum;
  }

  void add_sums_of_term(const Part& part, const Matrix& inverse, const Solution& solution,
                        bool exact, Sums& sums) const {
    const Term& term = *part.term;
    const auto outside = [&](const Matrix& middle) { return congruence(inverse, middle); };
    const Index p = solution.gls.rank(), fixed = exact && solution.gls.restricted ? p : 0;
    const Matrix whole = static_cast<double>(term.n_levels) * inverse;
    const Matrix of_residual = outside(squares(part, solution.effects.bottomRows(1)));
    const Matrix absorbed =
        outside(contract(part, solution.m) + squares(part, solution.effects.topRows(fixed)));

    const std::vector<Entries> derivatives = term.covariance().derivatives(theta_);
    for (Index i = term.offset; i < term.offset + term.n_parameters(); ++i) {
      sums.traces[i] += derivatives[i].dot(whole);
      const Matrix ratio = product(inverse, derivatives[i].dense(term.width()));
      const Matrix with_residual = product(ratio, of_residual);
      const Matrix with_all = product(ratio, whole - 2 * absorbed);
      for (Index j = term.offset; j <= i; ++j) {
        sums.residual_pairs(i, j) += derivatives[j].dot(with_residual);
        sums.pairs(i, j) += derivatives[j].dot(with_all);
      }
    }
    if (exact && !term.structure->traits().linear)
      term.covariance().add_curvature(theta_, whole - absorbed - of_residual, sums.curvature);
  }

  const Design& design_;
  std::unique_ptr<CrossProducts> of_rows_;
  std::shared_ptr<const Layout> layout_;
  Vector theta_;
  std::vector<Matrix> g_inverses_;  ///< By part.
};

}  // namespace

std::unique_ptr<CrossProducts> with_precisions(const Design& design,
                                               std::unique_ptr<CrossProducts> of_rows) {
  return std::make_unique<PrecisionProducts>(design, std::move(of_rows));
}

}  // namespace kronmix::engine
