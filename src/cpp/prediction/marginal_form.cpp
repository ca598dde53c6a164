#include "prediction/marginal_form.h"

#include "design/random_matrix.h"
#include "design/row_covariance.h"
#include "kronmix/error.h"
#include "linalg/cholesky.h"

namespace kronmix::engine {
namespace {

/// The dot product of each column of a with the same column of b.
Vector column_dots(const Sparse& a, const Sparse& b) {
  Vector dots(a.cols());
  for (Index j = 0; j < a.cols(); ++j) dots[j] = a.col(j).dot(b.col(j));
  return dots;
}

}  // namespace

/// For a function l, let b = V^-1 Z G l and w = l - Z'b. Then l'M l = w'G w + b'R b, a sum of
/// squares in which b is the best predictor. So its derivative holds b and w still.
class MarginalForm::Errors final : public KnownMeanErrors {
 public:
  Errors(const MarginalForm& form, const Sparse& functions)
      : form_(form),
        zgl_(sparse_product(form.z_, sparse_product(form.g(Direction::itself()), functions))),
        b_(sparse_product(form.inverse_, zgl_)),
        w_(functions - sparse_product(form.z_transposed_, b_)) {}

  Parts values() const override {
    const Sparse gw = sparse_product(form_.g(Direction::itself()), w_);
    const Sparse rb = sparse_product(form_.r(Direction::itself()), b_);
    return {column_dots(w_, gw) + column_dots(b_, rb), times_sparse(solved_fixed(), zgl_)};
  }

  Parts derivatives(const Direction& direction) const override {
    const Sparse gw = sparse_product(form_.g(direction), w_);
    const Sparse rb = sparse_product(form_.r(direction), b_);
    return {column_dots(w_, gw) + column_dots(b_, rb),
            times_sparse(times_sparse(solved_fixed(), form_.z_), gw) -
                times_sparse(solved_fixed(), rb)};
  }

 private:
  MatrixView solved_fixed() const { return form_.solved_.topRows(form_.solved_.rows() - 1); }

  const MarginalForm& form_;
  Sparse zgl_, b_, w_;
};

template <class MakeBlock>
Sparse MarginalForm::by_blocks(MakeBlock make_block) const {
  std::vector<Triplet> entries;
  for (const Pattern& pattern : patterns_) {
    const Matrix block = make_block(pattern);
    for (Index first = 0; first < length(pattern.rows); first += pattern.size) {
      const Code* rows = &pattern.rows[first];
      for (Index j = 0; j < pattern.size; ++j) {
        for (Index i = 0; i < pattern.size; ++i) {
          if (block(i, j) != 0) entries.emplace_back(rows[i], rows[j], block(i, j));
        }
      }
    }
  }
  return from_triplets(design_.rows(), design_.rows(), entries);
}

MarginalForm::MarginalForm(const Design& design, Vector theta, const Matrix& data)
    : design_(design),
      theta_(std::move(theta)),
      patterns_(find_patterns(design, independent_blocks(design, true), true)),
      z_transposed_(random_rows(design)),
      z_(transposed(z_transposed_)) {
  inverse_ = by_blocks([&](const Pattern& pattern) {
    Matrix block = pattern.covariance->matrix(theta_);
    if (!cholesky(block)) throw ModelError("V is too nearly singular to predict with.");
    invert_from_root(block);
    mirror_lower(block);
    return block;
  });
  solved_ = times_sparse(data.transpose(), inverse_);
}

Sparse MarginalForm::r(const Direction& direction) const {
  return by_blocks([&](const Pattern& pattern) {
    return RowCovariance(design_, pattern.first_rows(), false).matrix(theta_, direction);
  });
}

Sparse MarginalForm::g(const Direction& direction) const {
  std::vector<Triplet> entries;
  for (const Term& term : design_.terms()) {
    const Matrix block = term.covariance().matrix(theta_, direction);
    for (Index latent = 0; latent < term.n_latent(); ++latent) {
      const Index first = term.first_effect + latent * term.width();
      for (Index j = 0; j < term.width(); ++j) {
        for (Index i = 0; i < term.width(); ++i) {
          if (block(i, j) != 0) entries.emplace_back(first + i, first + j, block(i, j));
        }
      }
    }
  }
  return from_triplets(design_.n_effects(), design_.n_effects(), entries);
}

Matrix MarginalForm::effects() const {
  return times_terms(design_, random_covariances(design_, theta_), times_sparse(solved_, z_));
}

Matrix MarginalForm::residuals(const MatrixView& combinations) const {
  return times_sparse(inner(combinations, solved_), r(Direction::itself())).transpose();
}

Vector MarginalForm::residual_variances() const {
  const Sparse residual = r(Direction::itself());
  return column_dots(residual, sparse_product(inverse_, residual));
}

std::unique_ptr<KnownMeanErrors> MarginalForm::errors(const Sparse& functions) const {
  return std::make_unique<Errors>(*this, functions);
}

}  // namespace kronmix::engine
