#pragma once

#include <algorithm>
#include <memory>
#include <string>

#include "covariance/matrix_function.h"

namespace kronmix::engine {

/// A natural parameter: one that users see.
struct Parameter {
  enum class Kind { variance, covariance, correlation, range, loading, coefficient };
  /// The coordinate c in which the search moves it.
  enum class Scale {
    linear,
    root,     ///< theta = c^2
    log,      ///< theta = exp(c)
    log_log,  ///< theta = exp(-exp(-c))
  };

  std::string name;  ///< {0} and {1} stand for the labels of positions `first` and `second`.
  Kind kind;
  double lower = -kInfinity, upper = kInfinity;
  Scale scale = Scale::linear;
  Index first = 0, second = 0;
  /// theta holds the natural parameter to this power: a correlation at a distance other than 1.
  double power = 1;

  /// The values that it may take. The search stops a correlation over a distance short of them.
  std::pair<double, double> natural_bounds() const {
    return scale == Scale::log_log ? std::pair(0.0, 1.0) : std::pair(lower, upper);
  }
  /// Multiplying the matrix by c multiplies this parameter by c to this power.
  double unit_power() const {
    return kind == Kind::variance || kind == Kind::covariance ? 1 : kind == Kind::loading ? 0.5 : 0;
  }
  bool has_units() const { return unit_power() > 0; }
};

/// A rough picture of a covariance matrix, from which a structure makes its starting values.
struct Guess {
  Vector variances;    ///< At each position.
  double correlation;  ///< Between neighbours, in (-1, 1).
  double distance;     ///< Between neighbours.
};

/// Where a structure's positions are.
struct Positions {
  Index size = 1;
  Matrix coordinates;  ///< A row for each position. If empty: 0, 1, 2, ...
  Index bands = 0;     ///< Elements this many steps apart, or more, are zero. 0 keeps all.
  Index rank = 0;      ///< The factors of fa and rr.
  double nu = 0;       ///< The smoothness of matern. 0 is its default.
};

/// A family of covariance matrices over positions. It knows no data, and serves G and R alike.
/// Parameter 0 is the first variance, or loading, and so sets the scale.
class Structure {
 public:
  /// What solvers and the search may exploit.
  struct Traits {
    bool linear = false;    ///< The matrix is linear in the parameters.
    bool diagonal = false;  ///< Each diagonal element is one parameter, and the rest are 0.
    bool cone = false;      ///< Any semidefinite matrix: the lower triangle, row by row.
    bool markov = false;    ///< (variance, one more), with correlations multiplying along a line.
    bool ordered = false;   ///< The order of the positions matters.
    bool stepped = false;   ///< It counts steps, so a position that nobody attends is still one.
    bool exchangeable = false;  ///< All positions are alike, so rows need not be told apart.
    bool singular = false;      ///< It is never positive definite, but at full rank.
    bool spatial = false;       ///< The correlation depends on Euclidean distance.
  };

  virtual ~Structure() = default;

  /// Adds element (a, b), for a >= b, to `out`.
  virtual void element(const double* theta, Index a, Index b, Element& out) const = 0;

  /// Parameters of a positive definite matrix that resembles the guess.
  virtual Vector start(const Guess& guess) const = 0;

  Index size() const { return positions_.size; }
  const Traits& traits() const { return traits_; }
  const std::vector<Parameter>& parameters() const { return parameters_; }

  double distance(Index a, Index b) const;
  /// The coordinate on the first axis.
  double place(Index a) const;
  /// Sorts the positions along that axis.
  bool precedes(Index a, Index b) const { return std::pair(place(a), a) < std::pair(place(b), b); }

 protected:
  Structure(Positions positions, Traits traits);

  /// Appends a parameter and returns its index. Throws LimitError past kMaxParameters.
  Index add(Parameter parameter);
  /// Adds `var`, or if heterogeneous `var(level)` for each position.
  void add_variances(bool heterogeneous, Parameter::Scale scale = Parameter::Scale::linear);
  /// Throws ModelError if there is only one position.
  void require_pair(const char* name) const;
  /// Throws unless the coordinates, if any, count steps along a line.
  void require_whole_steps() const;
  /// The number of steps between two positions, which counts any that were never observed.
  Index lag(Index a, Index b) const { return static_cast<Index>(distance(a, b)); }
  /// Whether element (a, b) may be other than zero.
  bool in_bands(Index a, Index b) const {
    return positions_.bands == 0 || lag(a, b) < positions_.bands;
  }
  /// The lags that occur within the bands, in increasing order from 0.
  std::vector<Index> lags() const;
  /// The correlation at this lag that a guess implies, shrunk to stay definite if banded.
  double guess_at_lag(const Guess& guess, Index lag) const;

  const Positions positions_;

 private:
  Traits traits_;
  std::vector<Parameter> parameters_;
};

using StructurePtr = std::shared_ptr<const Structure>;

/// The Hessian is dense in the parameters, and a step costs the cube of their number.
inline constexpr Index kMaxParameters = 2000;

/// The place of `lag` in a sorted list that has it.
inline Index rank_of_lag(const std::vector<Index>& lags, Index lag) {
  return std::lower_bound(lags.begin(), lags.end(), lag) - lags.begin();
}

/// theta_i
inline Jet plain(const double* theta, Index i) { return {i, theta[i], 1, 0}; }
/// theta_i ^ exponent
Jet power(const double* theta, Index i, double exponent);

/// A structure over all of its positions, whose parameters begin at `offset` in theta.
class Placed final : public MatrixFunction {
 public:
  Placed(const Structure& structure, Index offset) : structure_(structure), offset_(offset) {}
  Index size() const override { return structure_.size(); }
  void element(const Vector& theta, Index row, Index column, Element& out) const override {
    out.set_context(1, offset_);
    structure_.element(theta.data() + offset_, row, column, out);
  }

 private:
  const Structure& structure_;
  Index offset_;
};

}  // namespace kronmix::engine
