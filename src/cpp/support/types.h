#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <utility>
#include <vector>

namespace kronmix::engine {

using Index = Eigen::Index;
using Code = std::int32_t;  ///< The level of a factor in one row, counted from 0.
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using VectorView = Eigen::Ref<const Vector>;
using MatrixView = Eigen::Ref<const Matrix>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();

/// The length of a container as a signed number, which is what Eigen counts in.
template <class Container>
Index length(const Container& container) {
  return static_cast<Index>(container.size());
}

/// Rejects a malformed argument.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace kronmix::engine
