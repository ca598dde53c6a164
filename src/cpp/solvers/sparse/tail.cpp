#include "solvers/sparse/tail.h"

#include <algorithm>

#include "support/huge_pages.h"
#include "support/interrupt.h"

namespace kronmix::engine {

template <class Visit>
void Tail::for_each_node(Visit visit) const {
  for (Index k = ordering_->n_sparse; k < length(ordering_->nodes); ++k) {
    const Ordering::Node& node = ordering_->nodes[k];
    visit(node.place - ordering_->tail_place, static_cast<Index>(node.width), node.term);
  }
}

Tail::ByTerm Tail::blocks_of(Matrix SignedRoot::* member, bool transpose) const {
  ByTerm blocks;
  for (const SignedRoot& root : roots_) {
    blocks.push_back(transpose ? Matrix((root.*member).transpose()) : root.*member);
  }
  return blocks;
}

Matrix Tail::times(const MatrixView& a, const ByTerm& blocks) const {
  Matrix out = Matrix::Zero(a.rows(), a.cols());
  for_each_node([&](Index first, Index width, Index term) {
    add_product(out.middleCols(first, width), 1, a.middleCols(first, width), blocks[term]);
  });
  return out;
}

void Tail::transform(const ByTerm& left, const MatrixView& a, const ByTerm& right,
                     MatrixRef out) const {
  if (length(ordering_->nodes) - ordering_->n_sparse < a.rows()) {
    out = times(times(a, right).transpose(), left).transpose();
    return;
  }
  Vector of_row(a.rows());  // every block is 1 x 1
  for_each_node([&](Index at, Index, Index term) { of_row[at] = left[term](0, 0); });
  for_each_node([&](Index at, Index, Index term) {
    out.col(at) = right[term](0, 0) * of_row.cwiseProduct(a.col(at));
  });
  poll_interrupt();
}

void Tail::add_diagonal_blocks(double scale, const MatrixView& a, const MatrixView& b,
                               ByTerm& by_term) const {
  for_each_node([&](Index first, Index width, Index term) {
    add_inner(by_term[term], scale, a.middleCols(first, width), b.middleCols(first, width));
  });
}

Inertia Tail::factorize(const MatrixView& cross, std::vector<SignedRoot> roots, bool indefinite) {
  roots_ = std::move(roots);
  omega_.resize(0, 0);
  Matrix& pivot = indefinite ? b_ : root_;
  if (pivot.size() == 0) pivot = large<Matrix>(cross.rows(), cross.rows());
  const ByTerm root = blocks_of(&SignedRoot::root, false);
  transform(root, cross, root, pivot);
  Index negative = 0;
  for_each_node([&](Index first, Index width, Index term) {
    pivot.diagonal().segment(first, width) += roots_[term].signs;
    negative += roots_[term].negative;
  });
  inverted_ = indefinite;
  if (!indefinite) return {cholesky(root_) ? log_det_from_root(root_) : std::nan(""), 0};
  Inertia inertia = invert_indefinite(b_);
  inertia.negative -= negative;
  return inertia;
}

void Tail::solve(Matrix& b) const {
  Matrix columns = times(b, blocks_of(&SignedRoot::root, false)).transpose();
  if (inverted_) {
    columns = inner(b_, columns);
  } else {
    solve_both(root_, columns);
  }
  b = times(columns.transpose(), blocks_of(&SignedRoot::root, true));
}

void Tail::invert(const MatrixView& cross, MatrixRef m, std::vector<Matrix>& by_term) {
  if (!inverted_) {
    if (b_.size() == 0) b_ = large<Matrix>(root_.rows(), root_.cols());
    b_ = root_;
    invert_from_root(b_);
    mirror_lower(b_);
    inverted_ = true;
  }
  // M serves as room for J' on the way.
  const ByTerm root = blocks_of(&SignedRoot::root, true);
  transform(root, b_, blocks_of(&SignedRoot::dual, true), m);
  add_diagonal_blocks(1, m, cross, by_term);
  transform(root, b_, root, m);
}

void Tail::differentiate(const MatrixView& cross, const std::vector<Matrix>& dg, MatrixRef change,
                         std::vector<Matrix>& by_term) {
  // dOmega = J dC J' - Omega dG Omega,  dM = J' dG J - M dC M.  Often only one of dC and dG is
  // there.
  const ByTerm root_transposed = blocks_of(&SignedRoot::root, true);
  if (!change.isZero(0)) {
    const ByTerm root = blocks_of(&SignedRoot::root, false);
    transform(root, change, root, change);
    const Matrix middle = symmetric_inner(b_, product(change, b_));
    for_each_node([&](Index first, Index width, Index term) {
      by_term[term] +=
          congruence(roots_[term].dual.transpose(), middle.block(first, first, width, width));
    });
    transform(root_transposed, middle, root_transposed, change);
    change = -change;
  }
  bool g_moves = false;
  for_each_node([&](Index, Index, Index term) { g_moves = g_moves || !dg[term].isZero(0); });
  if (!g_moves) return;
  Matrix j_transposed(cross.rows(), cross.rows());
  transform(root_transposed, b_, blocks_of(&SignedRoot::dual, true), j_transposed);
  if (omega_.size() == 0) omega_ = symmetric_inner(j_transposed, cross);
  add_diagonal_blocks(-1, times(omega_, dg).transpose(), omega_, by_term);
  change += symmetric_inner(j_transposed.transpose(), times(j_transposed, dg).transpose());
}

}  // namespace kronmix::engine
