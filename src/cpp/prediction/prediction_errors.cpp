#include "prediction/prediction_errors.h"

namespace kronmix::engine {

PredictionErrors::PredictionErrors(Equations& equations, const Gls& gls, const Functions& functions)
    : known_mean_(equations.errors(functions.random)),
      phi_root_(gls.root.topLeftCorner(gls.rank(), gls.rank())) {
  const KnownMeanErrors::Parts parts = known_mean_->values();
  unexplained_ = inner(phi_root_, functions.fixed - parts.carried);
  variances_ = parts.variances + unexplained_.colwise().squaredNorm().transpose();
}

Vector PredictionErrors::derivatives(const Direction& direction,
                                     const Matrix& phi_derivative) const {
  const KnownMeanErrors::Parts parts = known_mean_->derivatives(direction);
  const Matrix moved = product(phi_derivative, unexplained_) - 2 * inner(phi_root_, parts.carried);
  return parts.variances + unexplained_.cwiseProduct(moved).colwise().sum().transpose();
}

}  // namespace kronmix::engine
