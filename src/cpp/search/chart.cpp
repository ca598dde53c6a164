#include "search/chart.h"

#include <algorithm>

#include "linalg/cholesky.h"
#include "linalg/spectrum.h"
#include "search/tolerances.h"

namespace kronmix::engine {
namespace {

using Scale = Parameter::Scale;

double coordinate_of(Scale scale, double theta) {
  switch (scale) {
    case Scale::root:
      return std::sqrt(theta);
    case Scale::log:
      return std::log(theta);
    case Scale::log_log:
      return -std::log(-std::log(theta));
    default:
      return theta;
  }
}

double value_of(Scale scale, double coordinate) {
  switch (scale) {
    case Scale::root:
      return coordinate * coordinate;
    case Scale::log:
      return std::exp(coordinate);
    case Scale::log_log:
      return std::exp(-std::exp(-coordinate));
    default:
      return coordinate;
  }
}

/// The first and second derivatives of theta in its coordinate.
std::pair<double, double> bending(Scale scale, double theta) {
  switch (scale) {
    case Scale::root:
      return {2 * std::sqrt(theta), 2};
    case Scale::log:
      return {theta, theta};
    case Scale::log_log: {
      const double rate = -std::log(theta);
      return {theta * rate, theta * rate * (rate - 1)};
    }
    default:
      return {1, 0};
  }
}

}  // namespace

Chart::Chart(const Space& space, const Vector& theta) : space_(space), theta_(theta) {
  for (const Space::Cone& cone : space.cones) frames_.push_back(frame_of(cone));
}

Chart::Chart(const Space& space, const Vector& theta, const Vector& gradient)
    : Chart(space, theta) {
  gradient_ = gradient;
  jacobian_.setZero(theta.size(), theta.size());
  for (const Space::Interval& each : space.intervals) {
    jacobian_(each.index, each.index) = bending(each.scale, theta[each.index]).first;
  }
  for (Frame& frame : frames_) {
    add_gradient(frame);
    const Matrix& u = frame.basis;
    for (Index k = 0; k < frame.size(); ++k) {
      for (Index j = 0; j <= k; ++j) {
        double* column = &jacobian_(frame.offset, frame.at(k, j));
        for (Index a = 0; a < frame.size(); ++a) {
          for (Index b = 0; b <= a; ++b)
            *column++ = u(a, k) * u(b, j) + (j < k ? u(a, j) * u(b, k) : 0);
        }
      }
    }
  }
}

Chart::Frame Chart::frame_of(const Space::Cone& cone) const {
  Matrix unitless = unpack(&theta_[cone.offset], cone.sd.size());
  unitless.array() /= cone.sd.lazyProduct(cone.sd.transpose()).array();
  auto [values, basis] = symmetric_spectrum(std::move(unitless));
  const double rounding = tolerance::kZeroEigenvalue * values.cwiseAbs().maxCoeff();
  values.reverseInPlace();
  values.array() -= cone.floor;
  values.tail(std::max((values.array() <= rounding).count(), cone.spare)).setZero();
  basis.rowwise().reverseInPlace();
  basis.array().colwise() *= cone.sd.array();
  return {cone.offset, std::move(basis), std::move(values), {}, cone.floor, cone.spare};
}

void Chart::add_gradient(Frame& frame) const {
  Matrix matrix_gradient = unpack(&gradient_[frame.offset], frame.size());
  matrix_gradient /= 2;  // a covariance stands for two elements
  matrix_gradient.diagonal() *= 2;
  const Index nullity = (frame.values.array() == 0).count();
  if (nullity > 1) {
    // Any way out of the boundary is then along one of the axes, and no saddle can hide one.
    auto null = frame.basis.rightCols(nullity);
    null = product(null, symmetric_spectrum(congruence(null, matrix_gradient)).vectors);
  }
  frame.gradient = congruence(frame.basis, matrix_gradient);
}

Matrix Chart::curvature(Path path) const {
  Matrix out = Matrix::Zero(theta_.size(), theta_.size());
  for (const Space::Interval& each : space_.intervals) {
    out(each.index, each.index) =
        gradient_[each.index] * bending(each.scale, theta_[each.index]).second;
  }
  for (const Frame& frame : frames_) {
    for (Index j = 0; j < frame.size() && path == Path::curved && frame.values[j] > 0; ++j) {
      for (Index k = j; k < frame.size(); ++k) {
        for (Index l = j; l < frame.size(); ++l) {
          if (k + l > 2 * j)
            out(frame.at(k, j), frame.at(l, j)) = 2 * frame.gradient(k, l) / frame.values[j];
        }
      }
    }
  }
  return out;
}

void Chart::bounds(Path path, Vector& lower, Vector& upper) const {
  lower.setConstant(theta_.size(), -kInfinity);
  upper.setConstant(theta_.size(), kInfinity);
  for (const Space::Interval& each : space_.intervals) {
    const double here = coordinate_of(each.scale, theta_[each.index]);
    const double reach = each.scale == Scale::log || each.scale == Scale::log_log
                             ? tolerance::kLongestLogStep
                             : kInfinity;
    lower[each.index] = std::max(coordinate_of(each.scale, each.lower) - here, -reach);
    upper[each.index] = std::min(coordinate_of(each.scale, each.upper) - here, reach);
  }
  for (const Frame& frame : frames_) {
    for (Index j = 0; j < frame.size() && path == Path::curved; ++j) {
      lower[frame.at(j, j)] = -frame.values[j];
      if (j >= frame.size() - frame.spare) upper[frame.at(j, j)] = 0;
      for (Index k = j + 1; k < frame.size() && frame.values[j] == 0; ++k) {
        lower[frame.at(k, j)] = upper[frame.at(k, j)] = 0;
      }
    }
  }
}

bool Chart::on_face() const {
  return std::any_of(frames_.begin(), frames_.end(),
                     [](const Frame& frame) { return frame.values.minCoeff() == 0; });
}

bool Chart::straight_path_is_open(const Vector& step) const {
  return std::all_of(frames_.begin(), frames_.end(), [&](const Frame& frame) {
    Matrix moved = unpack(&step[frame.offset], frame.size());
    moved.diagonal() += frame.values;
    return cholesky(moved);
  });
}

Vector Chart::move(const Vector& step, Path path) const {
  Vector theta = theta_;
  for (const Space::Interval& each : space_.intervals) {
    const double here = coordinate_of(each.scale, theta_[each.index]), by = step[each.index];
    if (by == 0) continue;
    // A step to a bound must land on it exactly, whatever the rounding on the way.
    theta[each.index] = by <= coordinate_of(each.scale, each.lower) - here ? each.lower
                        : by >= coordinate_of(each.scale, each.upper) - here
                            ? each.upper
                            : std::clamp(value_of(each.scale, here + by), each.lower, each.upper);
  }
  for (const Frame& frame : frames_) {
    const Index size = frame.size(), count = packed_size(size);
    if (path == Path::straight) {
      add_product(theta.segment(frame.offset, count), 1,
                  jacobian_.block(frame.offset, frame.offset, count, count),
                  step.segment(frame.offset, count));
      continue;
    }
    Matrix root = Matrix::Zero(size, size);
    for (Index j = 0; j < size; ++j) {
      root(j, j) = std::sqrt(std::max(frame.values[j] + step[frame.at(j, j)], 0.0));
      for (Index k = j + 1; k < size && frame.values[j] > 0; ++k) {
        root(k, j) = root(j, j) * step[frame.at(k, j)] / frame.values[j];
      }
    }
    Matrix moved = square(product(frame.basis, root));
    if (frame.floor > 0) add_outer(moved, frame.floor, frame.basis, frame.basis);
    pack(moved, &theta[frame.offset]);
  }
  return theta;
}

double Chart::fall_below_floors() const {
  double fall = 0;
  for (const Space::Interval& each : space_.intervals) {
    if (each.on_floor(theta_)) fall += each.lower * gradient_[each.index];
  }
  for (const Frame& frame : frames_) {
    for (Index j = 0; j < frame.size(); ++j) {
      if (frame.values[j] == 0) fall += frame.floor * frame.gradient(j, j);
    }
  }
  return fall;
}

bool Chart::is_held(Index coordinate) const {
  return std::any_of(space_.intervals.begin(), space_.intervals.end(),
                     [&](const auto& each) { return each.index == coordinate && each.held(); });
}

std::vector<Index> Chart::free() const {
  Vector lower, upper;
  bounds(Path::curved, lower, upper);
  std::vector<Index> free;
  free.reserve(theta_.size());
  for (Index i = 0; i < theta_.size(); ++i) {
    if (lower[i] < 0 && upper[i] > 0) free.push_back(i);
  }
  return free;
}

}  // namespace kronmix::engine
