#include "linalg/kronecker.h"

#include <Eigen/LU>
#include <algorithm>
#include <cmath>
#include <limits>

#include "kronmix/error.h"
#include "linalg/generalized_inverse.h"
#include "linalg/products.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

constexpr SignedLog kZero{0, -std::numeric_limits<double>::infinity()};

SignedLog signed_log(double x) { return {x < 0 ? -1.0 : 1.0, std::log(std::abs(x))}; }

/// Multiplies `total` by `base` to a whole power.
void multiply(SignedLog& total, SignedLog base, double power) {
  if (power == 0) return;
  total.sign *= std::pow(base.sign, power);
  total.log += power * base.log;
}

[[noreturn]] void refuse_singular() {
  throw ModelError("a factor of the Kronecker product is singular; use its pseudo-inverse");
}

/// The LU decomposition of a matrix with its rows and columns scaled, so that units do not matter.
class ScaledLu {
 public:
  explicit ScaledLu(const Matrix& a)
      : rows_(scales(a.cwiseAbs().rowwise().maxCoeff())),
        columns_(scales((rows_.asDiagonal() * a).cwiseAbs().colwise().maxCoeff().transpose())),
        lu_(Matrix(rows_.asDiagonal() * a * columns_.asDiagonal())) {}

  Matrix solve(const MatrixView& x) const {
    if (singular()) refuse_singular();
    const Matrix solved = lu_.solve(Matrix(rows_.asDiagonal() * x));
    return columns_.asDiagonal() * solved;
  }

  SignedLog determinant() const {
    if (singular()) return kZero;
    SignedLog total{static_cast<double>(lu_.permutationP().determinant()), 0};
    for (Index k = 0; k < rows_.size(); ++k) {
      multiply(total, signed_log(lu_.matrixLU()(k, k)), 1);
      total.log -= std::log(rows_[k]) + std::log(columns_[k]);
    }
    return total;
  }

 private:
  static Vector scales(const Vector& largest) {
    return largest.cwiseMax(std::numeric_limits<double>::min()).cwiseInverse();
  }
  bool singular() const {
    return (lu_.matrixLU().diagonal().array() == 0).any() ||
           !(lu_.rcond() > std::numeric_limits<double>::epsilon());
  }

  Vector rows_, columns_;
  Eigen::PartialPivLU<Matrix> lu_;
};

/// The eigenvalues of aI + bJ on the contrasts and on the mean, or 0 where they are only rounding.
std::pair<double, double> eigenvalues(const Exchangeable& m) {
  const double mean = m.a + static_cast<double>(m.size) * m.b;
  if (m.size == 1) return {mean, mean};
  const double noise = rounding_tolerance(1, 1) * std::max(std::abs(m.a), std::abs(mean));
  return {std::abs(m.a) <= noise ? 0 : m.a, std::abs(mean) <= noise ? 0 : mean};
}

// Each operation, for either kind of factor.

Index rows(const Matrix& m) { return m.rows(); }
Index rows(const Exchangeable& m) { return m.size; }
Index columns(const Matrix& m) { return m.cols(); }
Index columns(const Exchangeable& m) { return m.size; }

bool finite(const Matrix& m) { return m.allFinite(); }
bool finite(const Exchangeable& m) { return std::isfinite(m.a) && std::isfinite(m.b); }

double trace_of(const Matrix& m) { return m.trace(); }
double trace_of(const Exchangeable& m) { return static_cast<double>(m.size) * (m.a + m.b); }

SignedLog determinant_of(const Matrix& m) { return ScaledLu(m).determinant(); }
SignedLog determinant_of(const Exchangeable& m) {
  const auto [contrasts, mean] = eigenvalues(m);
  if (contrasts == 0 || mean == 0) return kZero;
  SignedLog total = signed_log(mean);
  multiply(total, signed_log(contrasts), static_cast<double>(m.size - 1));
  return total;
}

Matrix pseudo_inverse_of(const Matrix& m) {
  return pseudo_inverse(m, rounding_tolerance(m.rows(), m.cols()));
}
Exchangeable pseudo_inverse_of(const Exchangeable& m) {
  const auto [contrasts, mean] = eigenvalues(m);
  const double a = contrasts == 0 ? 0 : 1 / contrasts;
  if (m.size > 1 && contrasts != 0 && mean != 0) return {m.size, a, -m.b * a / mean};
  return {m.size, a, ((mean == 0 ? 0 : 1 / mean) - a) / static_cast<double>(m.size)};
}

Matrix inverse_of(const Matrix& m) {
  return ScaledLu(m).solve(Matrix::Identity(m.rows(), m.rows()));
}
Exchangeable inverse_of(const Exchangeable& m) {
  if (determinant_of(m).sign == 0) refuse_singular();
  return pseudo_inverse_of(m);
}

Matrix multiplied(const Matrix& m, const MatrixView& x) { return product(m, x); }
Matrix multiplied(const Exchangeable& m, const MatrixView& x) {
  return (m.a * x).rowwise() + (m.b * x.colwise().sum()).eval();
}

Matrix solved(const Matrix& m, const MatrixView& x) { return ScaledLu(m).solve(x); }
Matrix solved(const Exchangeable& m, const MatrixView& x) { return multiplied(inverse_of(m), x); }

double total_columns(const std::vector<KroneckerFactor>& factors) {
  double total = 1;
  for (const auto& factor : factors) {
    total *= static_cast<double>(std::visit([](const auto& m) { return columns(m); }, factor));
  }
  return total;
}

/// Views x as an array with an index for each factor, and applies `operation` along each in turn.
/// Transposing after each brings the next index to the front, and in the end the columns of x.
template <class Operation>
Matrix along_factors(const std::vector<KroneckerFactor>& factors, Matrix x, Operation operation) {
  require(total_columns(factors) == static_cast<double>(x.rows()) && x.cols() > 0,
          "the operand does not fit the Kronecker product");
  const Index count = x.cols();
  for (auto factor = factors.rbegin(); factor != factors.rend(); ++factor) {
    std::visit(
        [&](const auto& m) {
          const Index rest = x.size() / columns(m);
          require_memory(3.0 * static_cast<double>(rest) * static_cast<double>(rows(m)),
                         "the product", "Multiply fewer columns at once.");
          x = operation(m, with_columns(x, rest)).transpose();
        },
        *factor);
    poll_interrupt();
  }
  return with_columns(x, x.size() / count).transpose();
}

template <class Operation>
KroneckerProduct for_factors(const std::vector<KroneckerFactor>& factors, Operation operation) {
  std::vector<KroneckerFactor> results;
  for (const auto& factor : factors) {
    std::visit([&](const auto& m) { results.emplace_back(operation(m)); }, factor);
  }
  return KroneckerProduct(std::move(results));
}

}  // namespace

KroneckerProduct::KroneckerProduct(std::vector<KroneckerFactor> factors)
    : factors_(std::move(factors)) {
  for (const auto& factor : factors_) {
    require(std::visit([](const auto& m) { return rows(m) > 0 && columns(m) > 0 && finite(m); },
                       factor),
            "each factor of a Kronecker product must be finite, and not empty");
  }
}

void KroneckerProduct::require_square() const {
  for (const auto& factor : factors_) {
    require(std::visit([](const auto& m) { return rows(m) == columns(m); }, factor),
            "every factor of the Kronecker product must be square for this");
  }
}

Matrix KroneckerProduct::times(Matrix x) const {
  return along_factors(factors_, std::move(x),
                       [](const auto& m, const MatrixView& part) { return multiplied(m, part); });
}

Matrix KroneckerProduct::solve(Matrix x) const {
  require_square();
  return along_factors(factors_, std::move(x),
                       [](const auto& m, const MatrixView& part) { return solved(m, part); });
}

KroneckerProduct KroneckerProduct::inverse() const {
  require_square();
  return for_factors(factors_, [](const auto& m) { return inverse_of(m); });
}

KroneckerProduct KroneckerProduct::pseudo_inverse() const {
  return for_factors(factors_, [](const auto& m) { return pseudo_inverse_of(m); });
}

SignedLog KroneckerProduct::determinant() const {
  require_square();
  SignedLog total{1, 0};
  const double size = total_columns(factors_);
  for (const auto& factor : factors_) {
    std::visit(
        [&](const auto& m) {
          multiply(total, determinant_of(m), std::round(size / static_cast<double>(rows(m))));
        },
        factor);
  }
  return total;
}

double KroneckerProduct::trace() const {
  require_square();
  double total = 1;
  for (const auto& factor : factors_) {
    total *= std::visit([](const auto& m) { return trace_of(m); }, factor);
  }
  return total;
}

}  // namespace kronmix::engine
