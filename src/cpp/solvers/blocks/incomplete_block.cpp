#include "solvers/blocks/incomplete_block.h"

#include <cmath>

#include "linalg/cholesky.h"
#include "support/memory.h"

namespace kronmix::engine {

IncompleteBlock::IncompleteBlock(BlockPtr whole, std::vector<Index> observed, Index n_parameters)
    : Block(length(observed), n_parameters),
      whole_(std::move(whole)),
      observed_(std::move(observed)) {
  log_det_ = whole_->log_det();
  if (!std::isfinite(log_det_)) return;
  const Index full = whole_->size();
  require_memory(12 * static_cast<double>(full) * static_cast<double>(full - size_),
                 "a Kronecker product with so many missing cells",
                 "Split it into smaller subjects.");
  std::vector<Index> missing;
  for (Index row = 0, next = 0; row < full; ++row) {
    if (next < size_ && observed_[next] == row) {
      ++next;
    } else {
      missing.push_back(row);
    }
  }
  Matrix columns = Matrix::Zero(full, length(missing));
  for (Index j = 0; j < length(missing); ++j) columns(missing[j], j) = 1;
  columns = whole_->solve(columns);
  Matrix root = columns(missing, Eigen::all);
  log_det_ += cholesky(root) ? log_det_from_root(root) : std::nan("");
  invert_lower(root);
  correction_ = outer(columns, root);
}

Matrix IncompleteBlock::pad(const Matrix& b) const {
  Matrix padded = Matrix::Zero(whole_->size(), b.cols());
  padded(observed_, Eigen::all) = b;
  return padded;
}

Matrix IncompleteBlock::extend(const Weight& weight, const Matrix& b, double scale) const {
  if (weight.count == 0) return pad(b);
  Matrix extended(whole_->size(), b.cols() + correction_.cols());
  extended.leftCols(b.cols()) = pad(b);
  extended.rightCols(correction_.cols()) = scale * correction_;
  return extended;
}

Matrix IncompleteBlock::solve(const Matrix& b) const {
  const Matrix padded = pad(b);
  Matrix solved = whole_->solve(padded);
  add_product(solved, -1, correction_, inner(correction_, padded));
  return solved(observed_, Eigen::all);
}

Matrix IncompleteBlock::times(const Direction& direction, const Matrix& b) const {
  return whole_->times(direction, pad(b))(observed_, Eigen::all);
}

Matrix IncompleteBlock::colour(const Matrix& noise) const {
  return whole_->colour(noise)(observed_, Eigen::all);
}

void IncompleteBlock::add_slopes(const Weight& weight, Vector& out) const {
  whole_->add_slopes(
      {weight.count, extend(weight, weight.left, -weight.count), extend(weight, weight.right, 1)},
      out);
}

void IncompleteBlock::add_curvature(const Weight& weight, Matrix& out) const {
  whole_->add_curvature(
      {weight.count, extend(weight, weight.left, -weight.count), extend(weight, weight.right, 1)},
      out);
}

void IncompleteBlock::add_pairs(const Weight& weight, Matrix& out) const {
  // F F' enters twice: in the weight, and in the inverse between the two derivatives.
  const Matrix right = extend(weight, weight.right, 1), left = pad(weight.left);
  whole_->add_pairs({weight.count, extend(weight, weight.left, -2 * weight.count), right}, out);

  const std::vector<Index> parameters = support();
  std::vector<Matrix> lefts, rights;
  for (const Index i : parameters) {
    const Matrix moved = whole_->slope_times(i, correction_);
    rights.push_back(inner(moved, right));
    lefts.push_back(-weight.count * rights.back());
    lefts.back().leftCols(left.cols()) = inner(moved, left);
  }
  for (Index a = 0; a < length(parameters); ++a) {
    for (Index b = 0; b < length(parameters); ++b) {
      out(parameters[a], parameters[b]) -= dot(lefts[a], rights[b]);
    }
  }
}

}  // namespace kronmix::engine
