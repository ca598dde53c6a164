#pragma once

#include <map>

#include "moments/projection.h"

namespace kronmix::engine {

/// The analysis of variance with every term taken as fixed, and its expected mean squares.
/// Equating each to its expectation is Henderson's (1953) method 3:
///
///   E y'Q y = sum_k tr(Q V_k) theta_k.
///
/// G must be diagonal, and R one variance.
class MeanSquares {
 public:
  /// Type 1 takes the fixed terms and then the random ones, in order. With `random_only` the table
  /// has no lines for the fixed terms.
  MeanSquares(const Design& design, int type, bool random_only);

  // Each of these has a row for each line: the fixed terms, the parameters of G, the residual.

  Vector df() const;
  /// tr(Q V_k) for each parameter k, so that a line's sum of squares y'Qy expects this times theta.
  Matrix coefficients() const;
  Vector sums_of_squares(const Response& response) const;
  /// 2 tr(Q_i V Q_j V)
  Matrix covariance(const Vector& theta) const;

 private:
  /// Q is the difference of two projectors. Null stands for 0 below, and for the whole space above.
  struct Line {
    std::shared_ptr<const Projection> above, below;
  };
  using Choice = std::vector<Index>;  ///< Of sources, increasing.

  Line line_of(Index source, int type);
  bool contains(Index larger, Index source) const;
  std::vector<Sparse> columns_of(const Choice& choice) const;
  /// Null for a span that is the whole space.
  std::shared_ptr<const Projection> projection_on(const Choice& choice);
  /// A quantity that is linear in the projector, for each line but the residual's.
  template <class Value, class Of>
  std::vector<Value> by_line(const Value& of_whole, Of of) const;

  EffectSpace space_;
  std::vector<EffectSpace::Source> sources_;
  Span whole_;
  std::map<Choice, std::shared_ptr<const Projection>> projections_;
  std::vector<Line> lines_;
};

}  // namespace kronmix::engine
