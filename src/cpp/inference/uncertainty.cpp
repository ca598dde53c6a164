#include "inference/uncertainty.h"

#include "estimation/step.h"
#include "linalg/spectrum.h"

namespace kronmix::engine {
namespace {

/// An eigenvalue of the unitless information below this is a flat direction.
constexpr double kFlat = 1e-9;

Index count_flat(const Spectrum& spectrum) { return (spectrum.values.array() < kFlat).count(); }

}  // namespace

Uncertainty from_information(Likelihood& likelihood, const Space& space, bool observed) {
  const Design& design = likelihood.design();
  const Derivatives& derivatives = likelihood.derivatives(true);
  const LocalModel model(space, likelihood, derivatives);
  const Chart& chart = model.chart();
  const Matrix expected = congruence(chart.jacobian(), derivatives.expected);

  // The free coordinates, scaled so that each has an information of about 1.
  const std::vector<Index> free = chart.free();
  const Vector sizes = model.reference(expected);
  Matrix axes = Matrix::Zero(expected.rows(), length(free));
  for (Index j = 0; j < length(free); ++j) axes(free[j], j) = 1 / std::sqrt(sizes[free[j]]);
  const Vector reach = design.to_natural(product(chart.jacobian(), axes)).rowwise().norm();

  Uncertainty out{{}, std::vector<bool>(reach.size())};
  const auto diagonalize = [&](const Matrix& information) {
    const Spectrum spectrum = symmetric_spectrum(congruence(axes, information));
    const Index flat = count_flat(spectrum), rest = axes.cols() - flat;
    const Matrix drift = product(chart.jacobian(), product(axes, spectrum.vectors.leftCols(flat)));
    const Vector moved = design.to_natural(drift).rowwise().norm();
    for (Index i = 0; i < moved.size(); ++i)
      out.unidentified[i] = out.unidentified[i] || moved[i] > 1e-4 * reach[i];
    axes = product(axes, spectrum.vectors.rightCols(rest)) *
           spectrum.values.tail(rest).cwiseSqrt().cwiseInverse().asDiagonal();
  };
  // A parameter on a bound is not among the axes, and may have no information all the same.
  for (Index k = 0; k < reach.size(); ++k) {
    const Index i = design.natural_parameters()[k];
    const bool is_variance_of_g = i < design.residual_offset() && chart.jacobian()(i, i) == 1;
    out.unidentified[k] =
        is_variance_of_g && likelihood.theta()[i] == 0 && expected(i, i) < kFlat * sizes[i];
  }
  diagonalize(expected);
  if (observed)
    diagonalize(model.hessian(chart.on_face() ? Chart::Path::curved : Chart::Path::straight));
  out.root = std::sqrt(2.0) * product(chart.jacobian(), axes);
  return out;
}

Uncertainty from_covariance(const Matrix& covariance) {
  const Vector sd = covariance.diagonal().cwiseAbs().cwiseMax(1e-290).cwiseSqrt();
  const Spectrum spectrum = symmetric_spectrum(covariance.cwiseQuotient(outer(sd, sd)));
  return {sd.asDiagonal() * spectrum.vectors * spectrum.values.cwiseMax(0).cwiseSqrt().asDiagonal(),
          std::vector<bool>(sd.size())};
}

}  // namespace kronmix::engine
