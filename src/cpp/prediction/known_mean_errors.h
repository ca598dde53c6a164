#pragma once

#include "covariance/matrix_function.h"

namespace kronmix::engine {

/// The errors in predicting some functions l'u of the random effects, were the fixed effects known.
class KnownMeanErrors {
 public:
  /// A column for each function.
  struct Parts {
    Vector variances;  ///< l'M l, where M = G - G Z'V^-1 Z G.
    Matrix carried;    ///< Q'V^-1 Z G l: how an error in the fixed effects moves the prediction.
  };

  virtual ~KnownMeanErrors() = default;
  virtual Parts values() const = 0;
  virtual Parts derivatives(const Direction& direction) const = 0;
};

}  // namespace kronmix::engine
