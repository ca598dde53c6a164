#include "moments/mean_squares.h"

#include <algorithm>
#include <numeric>

#include "kronmix/error.h"
#include "moments/type3.h"

namespace kronmix::engine {
namespace {

std::vector<Index> first_numbers(Index count) {
  std::vector<Index> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

/// A type 3 hypothesis depends on the origin, so its cross-products cannot be centred.
void refuse_distant_origin(const Design& design, Index term) {
  constexpr double kMostSpreadsFromZero = 1e4;
  for (const double* values : design.specification().fixed[term].covariates) {
    const Eigen::Map<const Eigen::ArrayXd> covariate(values, design.rows());
    const double spread = covariate.maxCoeff() - covariate.minCoeff();
    if (spread > 0 && covariate.abs().minCoeff() > kMostSpreadsFromZero * spread) {
      throw ModelError(
          "a covariate in an interaction is too far from 0, beside its spread, for type 3 mean "
          "squares. Subtract a typical value from it, or use type=1.");
    }
  }
}

}  // namespace

MeanSquares::MeanSquares(const Design& design, int type, bool random_only)
    : space_(design),
      sources_(space_.sources()),
      whole_(space_, columns_of(first_numbers(length(sources_)))) {
  require(type >= 1 && type <= 3, "mean squares are of type 1, 2 or 3");
  for (Index s = 0; s < length(sources_); ++s) {
    if (sources_[s].random() || !random_only) lines_.push_back(line_of(s, type));
  }
  // Degrees of freedom do not depend on the weights, unless rounding has swallowed some rows.
  if (design.root_weights() &&
      MeanSquares(design.reweighted(nullptr), type, random_only).df() != df()) {
    throw ModelError(
        "the weights are too uneven for an analysis of variance: the lightest rows are lost in the "
        "rounding of the heaviest. Use method=\"reml\", and its tests.");
  }
}

std::vector<Sparse> MeanSquares::columns_of(const Choice& choice) const {
  std::vector<Sparse> parts;
  Choice fixed;
  for (const Index s : choice) {
    if (sources_[s].random()) {
      parts.push_back(sources_[s].columns);
    } else {
      fixed.push_back(s);
    }
  }
  parts.push_back(space_.fixed_basis(fixed));
  return parts;
}

std::shared_ptr<const Projection> MeanSquares::projection_on(const Choice& choice) {
  if (choice.size() == sources_.size()) return nullptr;
  const auto [entry, is_new] = projections_.try_emplace(choice);
  if (is_new) {
    const Span span(space_, columns_of(choice));
    if (span.rank() < whole_.rank())
      entry->second = std::make_shared<Projection>(Projection{span.basis(), {}, span.rank()});
  }
  return entry->second;
}

bool MeanSquares::contains(Index larger, Index source) const {
  // A variance that a fixed term hides has no hypothesis of its own.
  if (sources_[source].random() && !sources_[larger].random()) return false;
  const Span span(space_, {sources_[larger].columns});
  const bool holds =
      sources_[source].random() ? span.holds(space_, sources_[source].columns)
      : sources_[larger].random()
          ? holds_on_rows(space_, span, space_.design().specification().fixed[source])
          : space_.fixed_basis({source}, {larger}).cols() == 0;
  return holds && span.rank() > Span(space_, {sources_[source].columns}).rank();
}

MeanSquares::Line MeanSquares::line_of(Index source, int type) {
  Choice adjusted_for = first_numbers(type == 1 ? source : 0);
  std::vector<Sparse> containing;
  for (Index other = 0; other < length(sources_) && type > 1; ++other) {
    if (other == source) continue;
    if (contains(other, source)) {
      containing.push_back(sources_[other].columns);
    } else {
      adjusted_for.push_back(other);
    }
  }
  const auto alone = [](Projection projection) {
    return Line{std::make_shared<Projection>(std::move(projection)), nullptr};
  };
  const Sparse& own = sources_[source].columns;
  if (type == 3 && !containing.empty()) {
    if (!sources_[source].random()) refuse_distant_origin(space_.design(), source);
    return alone(type3_projection(space_, own, containing, columns_of(adjusted_for)));
  }
  if (!sources_[source].random()) {
    // Few columns, so their residuals are cheaper than a basis of everything else.
    Choice fixed;
    std::copy_if(adjusted_for.begin(), adjusted_for.end(), std::back_inserter(fixed),
                 [&](Index other) { return !sources_[other].random(); });
    const Sparse basis = space_.fixed_basis({source}, fixed);
    const Span others(space_, columns_of(adjusted_for));
    const Sparse left =
        basis -
        sparse_product(others.columns(), others.regress(sparse_product(space_.cross(), basis)));
    return alone(Projection::onto(space_, left, Matrix(0, left.cols()),
                                  Vector::Constant(left.cols(), kVanishedPivot)));
  }
  const auto below = projection_on(adjusted_for);
  if (!below) return alone({Sparse(space_.size(), 0), {}, 0});
  adjusted_for.insert(std::upper_bound(adjusted_for.begin(), adjusted_for.end(), source), source);
  return {projection_on(adjusted_for), below};
}

template <class Value, class Of>
std::vector<Value> MeanSquares::by_line(const Value& of_whole, Of of) const {
  std::map<const Projection*, Value> known{{nullptr, of_whole}};
  const auto value = [&](const std::shared_ptr<const Projection>& projection) -> const Value& {
    const auto found = known.find(projection.get());
    return found != known.end() ? found->second : known[projection.get()] = of(*projection);
  };
  std::vector<Value> out;
  for (const Line& line : lines_) {
    out.push_back(value(line.above));
    if (line.below) out.back() -= value(line.below);
  }
  return out;
}

Vector MeanSquares::df() const {
  std::vector<double> df =
      by_line<double>(static_cast<double>(whole_.rank()),
                      [](const Projection& each) { return static_cast<double>(each.rank); });
  df.push_back(static_cast<double>(space_.design().rows() - whole_.rank()));
  return Eigen::Map<Vector>(df.data(), length(df));
}

Matrix MeanSquares::coefficients() const {
  const Vector lengths = space_.cross().diagonal();
  const auto captured =
      by_line<Vector>(lengths, [&](const Projection& each) { return each.captured(space_); });
  Matrix out = Matrix::Zero(length(lines_) + 1, space_.design().n_parameters());
  for (const EffectSpace::Source& source : sources_) {
    if (!source.random()) continue;
    const double rounding = 1e-11 * times_sparse(lengths.transpose(), source.columns).sum();
    for (Index i = 0; i < length(lines_); ++i) {
      const double trace = times_sparse(captured[i].transpose(), source.columns).sum();
      out(i, source.parameter) = trace > rounding ? trace : 0;
    }
  }
  out.rightCols(1) = df();
  return out;
}

Vector MeanSquares::sums_of_squares(const Response& response) const {
  // A random term's line ignores the fixed effects, and is more accurate without them.
  const Vector of_residual = space_.sums(response.residual);
  const Vector fitted = product(space_.design().fixed().triangle(), response.coefficients);
  const Vector of_response =
      of_residual +
      times_sparse_transposed(fitted.transpose(), space_.cross().rightCols(fitted.size()))
          .transpose();
  const double explained = whole_.squares(of_residual);
  const auto squares =
      by_line<double>(explained, [&](const Projection& each) { return each.squares(of_residual); });
  const Index n_fixed = length(lines_) - space_.design().residual_offset();
  Vector out(length(lines_) + 1);
  for (Index i = 0; i < length(lines_); ++i)
    out[i] = i < n_fixed ? lines_[i].above->squares(of_response) : squares[i];
  out[length(lines_)] = response.residual.squaredNorm() - explained;
  return out.cwiseMax(0);
}

Matrix MeanSquares::covariance(const Vector& theta) const {
  SpanCovariance v{space_, Vector::Zero(space_.size()), theta[theta.size() - 1]};
  for (const EffectSpace::Source& source : sources_) {
    if (source.random())
      v.variances +=
          source.columns * Vector::Constant(source.columns.cols(), theta[source.parameter]);
  }
  std::map<std::pair<const Projection*, const Projection*>, double> known;
  const auto trace = [&](const Projection* a, const Projection* b) {
    const auto [entry, is_new] = known.try_emplace(std::minmax(a, b, std::less<>()));
    if (is_new) entry->second = v.trace(a, b, whole_.rank());
    return entry->second;
  };
  const Index last = length(lines_);
  Matrix out = Matrix::Zero(last + 1, last + 1);
  for (Index i = 0; i < last; ++i) {
    const auto with_line = [&](const Projection* other) {
      return trace(lines_[i].above.get(), other) -
             (lines_[i].below ? trace(lines_[i].below.get(), other) : 0);
    };
    for (Index j = 0; j < last; ++j) {
      out(i, j) = with_line(lines_[j].above.get()) -
                  (lines_[j].below ? with_line(lines_[j].below.get()) : 0);
    }
  }
  out(last, last) = df()[last] * v.residual * v.residual;
  return 2 * out;
}

}  // namespace kronmix::engine
