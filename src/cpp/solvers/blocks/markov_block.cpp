#include "solvers/blocks/markov_block.h"

#include <cmath>

namespace kronmix::engine {

MarkovBlock::MarkovBlock(const Structure& structure, Index offset,
                         const std::vector<Code>& positions, const Vector& theta)
    : Block(length(positions), theta.size()),
      offset_(offset),
      variance_(theta[offset]),
      r_(Eigen::ArrayXd::Zero(size_)),
      slope_(r_),
      curvature_(r_) {
  const double unit[] = {1, theta[offset + 1]};
  Element element;
  for (Index t = 1; t < size_; ++t) {
    const auto [earlier, later] = std::minmax(positions[t - 1], positions[t]);
    element.clear();
    structure.element(unit, later, earlier, element);
    r_[t] = element.value();
    element.slopes([&](Index i, double amount) { slope_[t] += i == 1 ? amount : 0; });
    element.curvatures(
        [&](Index i, Index j, double amount) { curvature_[t] += i + j == 2 ? amount : 0; });
  }
  precision_ = ((1 - r_) * (1 + r_)).inverse();
  log_det_ = static_cast<double>(size_) * std::log(variance_) - precision_.log().sum();
}

Matrix MarkovBlock::solve(const Matrix& b) const {
  Matrix out(size_, b.cols());
  for (Index j = 0; j < b.cols(); ++j) {
    double carried = 0;
    for (Index t = size_ - 1; t >= 0; --t) {
      const double innovation = (b(t, j) - (t > 0 ? r_[t] * b(t - 1, j) : 0)) * precision_[t];
      out(t, j) = innovation - carried;
      carried = r_[t] * innovation;
    }
  }
  out *= 1 / variance_;
  return out;
}

Matrix MarkovBlock::correlation_times(double value, double slope, double curvature,
                                      const Matrix& b) const {
  Matrix out = value * b;
  for (Index j = 0; j < b.cols(); ++j) {
    // What reaches position t from one side, and its two derivatives.
    double sum = 0, first = 0, second = 0;
    const auto cross = [&](Index link, Index from, Index to) {
      sum += b(from, j);
      second = r_[link] * second + 2 * slope_[link] * first + curvature_[link] * sum;
      first = r_[link] * first + slope_[link] * sum;
      sum *= r_[link];
      out(to, j) += value * sum + slope * first + curvature * second;
    };
    for (Index t = 1; t < size_; ++t) cross(t, t - 1, t);
    sum = first = second = 0;
    for (Index t = size_ - 1; t > 0; --t) cross(t, t, t - 1);
  }
  return out;
}

Matrix MarkovBlock::times(const Direction& direction, const Matrix& b) const {
  double value = direction.value * variance_, slope = 0, curvature = 0;
  if (direction.first.size() > 0) {
    value += direction.first[offset_];
    slope += direction.first[offset_ + 1] * variance_;
  }
  if (direction.second.size() > 0) {
    slope += direction.second(offset_, offset_ + 1) + direction.second(offset_ + 1, offset_);
    curvature += direction.second(offset_ + 1, offset_ + 1) * variance_;
  }
  return correlation_times(value, slope, curvature, b);
}

Matrix MarkovBlock::colour(const Matrix& noise) const {
  Matrix out = (variance_ / precision_).sqrt().matrix().asDiagonal() * noise;
  for (Index t = 1; t < size_; ++t) out.row(t) += r_[t] * out.row(t - 1);
  return out;
}

void MarkovBlock::add_slopes(const Weight& weight, Vector& out) const {
  out[offset_] += weight.count * static_cast<double>(size_) / variance_ +
                  dot(weight.left, correlation_times(1, 0, 0, weight.right));
  out[offset_ + 1] += weight.count * log_det_slope() +
                      dot(weight.left, correlation_times(0, variance_, 0, weight.right));
}

void MarkovBlock::add_curvature(const Weight& weight, Matrix& out) const {
  const double mixed = weight.count * log_det_slope() / variance_ +
                       dot(weight.left, correlation_times(0, 1, 0, weight.right));
  const double pure = -2 * weight.count * (r_ * curvature_ * precision_).sum() +
                      dot(weight.left, correlation_times(0, 0, variance_, weight.right));
  out.block<2, 2>(offset_, offset_) += Eigen::Matrix2d{{0, mixed}, {mixed, pure}};
}

void MarkovBlock::add_pairs(const Weight& weight, Matrix& out) const {
  const double scale = static_cast<double>(size_) / (variance_ * variance_);
  const double mixed = log_det_slope() / variance_;
  const double pure = 2 * ((slope_ * precision_).square() * (1 + r_.square())).sum();
  out.block<2, 2>(offset_, offset_) +=
      weight.count * Eigen::Matrix2d{{scale, mixed}, {mixed, pure}};
  add_thin_pairs(weight, out);
}

}  // namespace kronmix::engine
