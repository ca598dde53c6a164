#pragma once

#include "design/design.h"
#include "search/space.h"

namespace kronmix::engine {

/// Where an estimate touches the edge of its Space.
struct Boundary {
  struct Deficiency {
    Index term, group, rank;
  };

  Boundary(const Design& design, const Space& space, const Vector& theta);

  bool singular() const { return touches || !deficient.empty(); }

  Vector shown;                       ///< theta, with a variance on its floor exactly 0.
  Vector parameters;                  ///< The natural ones of that.
  std::vector<bool> on_bound;         ///< By natural parameter.
  bool touches = false;               ///< Whether any of those is true.
  std::vector<Deficiency> deficient;  ///< The `un` matrices that are singular.
  std::vector<Index> indefinite;      ///< The terms whose G has a negative eigenvalue.
  Index n_free = 0;
};

}  // namespace kronmix::engine
