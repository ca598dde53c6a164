#pragma once

#include "linalg/packed.h"
#include "search/space.h"

namespace kronmix::engine {

/// Coordinates around one point of a Space, in which the constraints are a box.
///
/// A cone is seen in its eigenbasis, as  sum_j (d_j + step_jj) l_j l_j'  with
/// l_j = u_j + sum_{k > j} (step_kj / d_j) u_k.  This is a Cholesky factorization pivoted anew at
/// each point: a singular matrix is just d_j = 0, with a gradient that still tells whether to
/// leave. To first order it is the straight line  sum_jk step_jk u_j u_k',  which is followed
/// instead while it stays inside, since scoring is then exact for a balanced design.
class Chart {
 public:
  enum class Path { straight, curved };

  Chart(const Space& space, const Vector& theta, const Vector& gradient);
  /// With no gradient it tells only where theta stands: the bounds, `free` and the ranks.
  Chart(const Space& space, const Vector& theta);

  /// d theta / d step
  const Matrix& jacobian() const { return jacobian_; }
  /// What the bending of the coordinates adds to the Hessian.
  Matrix curvature(Path path) const;
  void bounds(Path path, Vector& lower, Vector& upper) const;

  /// Whether some cone's matrix is singular, so that no straight path is open.
  bool on_face() const;
  bool straight_path_is_open(const Vector& step) const;
  Vector move(const Vector& step, Path path) const;

  /// Whether the space itself fixes a coordinate at one value.
  bool is_held(Index coordinate) const;
  /// The coordinates that are not held on a bound.
  std::vector<Index> free() const;
  /// How far the deviance would fall, to first order, if what is on a floor went on down to 0.
  double fall_below_floors() const;
  /// The rank of each cone's matrix.
  Index rank(Index cone) const { return (frames_[cone].values.array() > 0).count(); }

 private:
  struct Frame {
    Index offset;
    Matrix basis;     ///< u_j, by decreasing eigenvalue.
    Vector values;    ///< d_j
    Matrix gradient;  ///< Of the deviance in the matrix, in that basis.
    double floor;     ///< Taken off every eigenvalue to give d_j.
    Index spare;      ///< So many of the last d_j are held at 0.

    Index size() const { return values.size(); }
    Index at(Index k, Index j) const { return offset + packed_size(k) + j; }
  };
  Frame frame_of(const Space::Cone& cone) const;
  void add_gradient(Frame& frame) const;

  const Space& space_;
  Vector theta_, gradient_;
  std::vector<Frame> frames_;
  Matrix jacobian_;
};

}  // namespace kronmix::engine
