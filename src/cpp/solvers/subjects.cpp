#include "solvers/subjects.h"

#include <algorithm>

#include "solvers/subject_batch.h"
#include "support/huge_pages.h"
#include "support/interrupt.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

constexpr Index kSubjectsPerBatch = 96;
/// The moments have q^4 entries, and wider terms are better served by the sparse solver.
constexpr Index kWidest = 12;

class SubjectsSolver final : public Solver {
 public:
  SubjectsSolver(const Design& design, std::vector<const double*> covariates)
      : design_(design), covariates_(std::move(covariates)), q_(length(covariates_)) {
    const Term& term = design.terms()[0];
    const FixedDesign& fixed = design.fixed();
    const Index p = fixed.rank();
    storage_ = large<Matrix>(SubjectBatch::numbers_per_subject(q_, p + 1), subjects());
    storage_.setZero();
    for (Index a = 0; a < q_; ++a) {
      for (Index b = a; b < q_; ++b) {
        const Vector sums = by_subject(covariates_[a], covariates_[b]);
        for_each_batch([&](SubjectBatch batch, Index first) {
          batch.t(a, b) = sums.segment(first, batch.size());
        });
      }
      const Matrix sums = fixed.working_sums(term.levels, term.n_levels, covariates_[a]);
      for_each_batch([&](SubjectBatch batch, Index first) {
        const Matrix lanes = sums.middleCols(first, batch.size()).transpose();
        add_outer(batch.data(a).leftCols(p), 1, lanes, fixed.to_basis());
      });
    }
    within_ = Matrix::Identity(p + 1, p + 1);
    for_each_batch([&](SubjectBatch batch, Index) {
      effects_ += batch.triangulate();
      batch.reduce(0, p);
      add_gram(within_, -1, batch.data());
    });
  }

  /// Otherwise the residual variance may be 0 at the optimum, and this solver divides by it.
  bool has_within_stratum() const { return design_.rows() > effects_; }

  SolverPtr clone() const override { return std::make_unique<SubjectsSolver>(*this); }
  Profile profile() const override { return {"block"}; }

  void set_response(const Response& response) override {
    const Index p = within_.rows() - 1;
    for (Index a = 0; a < q_; ++a) {
      const Vector sums = by_subject(covariates_[a], response.residual.data());
      for_each_batch([&](SubjectBatch batch, Index first) {
        batch.data(a).col(p) = sums.segment(first, batch.size());
      });
    }
    Vector last = response.cross.col(p);
    for_each_batch([&](SubjectBatch batch, Index) {
      batch.reduce(p, 1);
      add_inner(last, -1, batch.data(), batch.data().col(p));
    });
    within_.row(p) = last;
  }

  bool factorize(const Vector& theta, double& log_det, Matrix& cross) override {
    const double residual = theta[design_.residual_offset()];
    if (!(residual > 0)) return false;
    g_ = whole_g(theta);
    log_det = static_cast<double>(design_.rows() - q_ * subjects()) * std::log(residual);
    cross = within_ / residual;
    for (Index k = 0; k < batches(); ++k) {
      const SubjectBatch batch = batch_at(k);
      if (!work_.factorize(batch, g_, residual)) return false;
      work_.add_likelihood(log_det, cross);
    }
    return true;
  }

  void differentiate(const Vector& theta, const Gls& gls, bool, Sums& sums) override {
    const Index last = design_.residual_offset();
    moments_.reset(q_, gls.rank() + 1);
    for_each_batch([&](SubjectBatch batch, Index) {
      if (batches() > 1) work_.factorize(batch, g_, theta[last]);
      work_.add_moments(batch, gls, moments_);
      if (batches() > 64) poll_interrupt();
    });
    moments_.finish();

    // The last direction is G itself, from which the residual's own follows.
    std::vector<Entries> derivatives(last + 1);
    for_each_term([&](const Term& term, Index first) {
      std::vector<Entries> own = term.covariance().derivatives(theta);
      for (Index i = term.offset; i < term.offset + term.n_parameters(); ++i) {
        derivatives[i] = std::move(own[i]);
        for (auto& entry : derivatives[i].list) {
          entry.row += static_cast<Code>(first);
          entry.column += static_cast<Code>(first);
        }
      }
      if (term.structure->traits().linear) return;
      const Matrix weight = moments_.gradient(gls).block(first, first, term.width(), term.width());
      term.covariance().add_curvature(theta, weight, sums.curvature);
    });
    derivatives[last].list.reserve(packed_size(q_));
    for (Code a = 0; a < q_; ++a) {
      for (Code b = 0; b <= a; ++b) derivatives[last].list.push_back({a, b, g_(a, b)});
    }
    moments_.contract(derivatives, sums);
    turn_last_into_residual(theta[last], gls, sums);
  }

  /// A multiple of V adds nothing to the inflation, so take from each direction the one that holds
  /// the residual variance still. Only G then moves, and Phi has other derivatives than the
  /// caller's.
  std::optional<SecondOrderSums> second_order_sums(const Vector& theta, const Gls& gls,
                                                   const Matrix& directions,
                                                   const std::vector<Matrix>&) override {
    if (!design_.linear()) return {};
    const Index last = design_.residual_offset(), p = gls.rank();
    std::vector<Matrix> moves, derivatives(directions.cols(), Matrix::Zero(p, p));
    for (const auto& direction : directions.colwise())
      moves.push_back(whole_g(direction - direction[last] / theta[last] * theta));
    Matrix sum = Matrix::Zero(p, p);
    for_each_batch([&](SubjectBatch batch, Index) {
      work_.factorize(batch, g_, theta[last]);
      work_.add_quadratic_forms(batch, gls, moves, derivatives, sum);
      if (batches() > 64) poll_interrupt();
    });
    mirror_lower(sum);
    for (const Matrix& derivative : derivatives) add_product(sum, -1, derivative, derivative);
    return SecondOrderSums{sum, Matrix::Zero(p, p)};
  }

 private:
  Matrix whole_g(const Vector& theta) const {
    Matrix g = Matrix::Zero(q_, q_);
    for_each_term([&](const Term& term, Index first) {
      g.block(first, first, term.width(), term.width()) = term.covariance().matrix(theta);
    });
    return g;
  }

  Index subjects() const { return design_.terms()[0].n_levels; }

  Index batches() const { return (subjects() + kSubjectsPerBatch - 1) / kSubjectsPerBatch; }

  SubjectBatch batch_at(Index k) {
    const Index first = k * kSubjectsPerBatch;
    return {storage_.col(first).data(), std::min(kSubjectsPerBatch, subjects() - first), q_,
            design_.fixed().rank() + 1};
  }

  Vector by_subject(const double* a, const double* b) const {
    return level_products(design_.terms()[0].levels, design_.rows(), subjects(), a, b);
  }

  template <class Visit>
  void for_each_batch(Visit visit) {
    for (Index k = 0; k < batches(); ++k) visit(batch_at(k), k * kSubjectsPerBatch);
  }

  /// Calls `visit(term, first)`, where the term's block of G begins at `first`.
  template <class Visit>
  void for_each_term(Visit visit) const {
    Index first = 0;
    for (const Term& term : design_.terms()) {
      visit(term, first);
      first += term.width();
    }
  }

  /// dV/d residual = (V - ZGZ') / residual, and every sum along V itself is known.
  void turn_last_into_residual(double residual, const Gls& gls, Sums& sums) const {
    const Index last = sums.traces.size() - 1, p = gls.rank();
    const double n = static_cast<double>(design_.rows());
    const auto convert = [&](Matrix& pairs, auto with_v, double v_with_v) {
      pairs(last, last) = (v_with_v - 2 * with_v(last) + pairs(last, last)) / (residual * residual);
      for (Index i = 0; i < last; ++i) {
        pairs(last, i) = pairs(i, last) = (with_v(i) - pairs(last, i)) / residual;
      }
    };
    convert(
        sums.pairs,
        [&](Index i) { return sums.traces[i] - 2 * gls.fixed_trace(sums.quadratic_forms[i]); },
        n - (gls.restricted ? 2 * static_cast<double>(p) : 0));
    convert(sums.residual_pairs, [&](Index i) { return sums.quadratic_forms[i](p, p); }, gls.rss);
    sums.traces[last] = (n - sums.traces[last]) / residual;
    Matrix& form = sums.quadratic_forms[last];
    form.diagonal().head(p).array() -= 1;
    form(p, p) -= gls.rss;
    form /= -residual;
  }

  const Design& design_;
  std::vector<const double*> covariates_;  ///< Of all terms, side by side.
  Index q_, effects_ = 0;
  Matrix storage_;  ///< Of all batches, in one block so that a pass over them streams.
  Matrix within_;   ///< The lower triangle of the pooled stratum's cross-products.
  Matrix g_;
  BatchCholesky work_;
  SubjectMoments moments_;
};

/// Each subject has q^3 work in its factors, and the square of q (p + 1) in its moments.
double subjects_operations(const Design& design) {
  double q = 0;
  for (const Term& term : design.terms()) q += static_cast<double>(term.width());
  const double subjects =
      design.terms().empty() ? 0 : static_cast<double>(design.terms()[0].n_levels);
  const double each =
      std::pow(q * static_cast<double>(design.fixed().rank() + 1), 2) + cost::kScalar * q * q * q;
  return cost::kSteps * (cost::kBlock + 3 * subjects * each);
}

std::optional<Offer> offer_subjects(const Design& design, double) {
  if (!design.scalar_residual() || design.terms().empty()) return {};
  const Term& first = design.terms()[0];
  std::vector<const double*> covariates;
  for (const Term& term : design.terms()) {
    if (term.related() || term.n_levels != first.n_levels) return {};
    if (term.levels != first.levels &&
        !std::equal(term.levels, term.levels + design.rows(), first.levels)) {
      return {};
    }
    covariates.insert(covariates.end(), term.covariates.begin(), term.covariates.end());
  }
  if (length(covariates) > kWidest) return {};
  auto solver = std::make_unique<SubjectsSolver>(design, std::move(covariates));
  if (!solver->has_within_stratum()) return {};
  return offer_of(std::move(solver), subjects_operations(design));
}

}  // namespace

const SolverKind kSubjectsSolver{"block", "rows that fall into independent subjects",
                                 subjects_operations, offer_subjects};

}  // namespace kronmix::engine
