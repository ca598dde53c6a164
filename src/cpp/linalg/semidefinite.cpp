#include "linalg/semidefinite.h"

#include <algorithm>
#include <queue>

#include "linalg/echelon.h"
#include "support/interrupt.h"
#include "support/memory.h"

namespace kronmix::engine {
namespace {

/// A sparse column being summed up.
class Accumulator {
 public:
  explicit Accumulator(Index size) : values_(Vector::Zero(size)), present_(size) {}

  /// True if the row is new.
  bool add(Index row, double value) {
    values_[row] += value;
    if (present_[row]) return false;
    present_[row] = true;
    rows_.push_back(static_cast<Code>(row));
    return true;
  }
  double operator[](Index row) const { return values_[row]; }
  double& operator[](Index row) { return values_[row]; }
  Index count() const { return length(rows_); }

  /// Calls `visit(row, value)` in order for what is not zero, and empties the column.
  template <class Visit>
  void drain(Visit visit) {
    std::sort(rows_.begin(), rows_.end());
    for (const Code row : rows_) {
      if (values_[row] != 0) visit(row, values_[row]);
      values_[row] = 0;
      present_[row] = false;
    }
    rows_.clear();
  }

 private:
  Vector values_;
  std::vector<std::uint8_t> present_;
  std::vector<Code> rows_;
};

struct Column {
  std::vector<std::pair<Code, double>> entries;  ///< From the diagonal down.
  Index next = 0;                                ///< The first that no later column has used yet.
};

/// Factorizes what is left from column `first` on as a dense matrix.
void finish_dense(const Sparse& gram, const Vector& negligible, Index first,
                  std::vector<Column>& columns) {
  const Index size = gram.cols() - first;
  require_memory(3 * std::pow(size, 2), "the sums of squares of these crossed terms",
                 "Use method=\"reml\".");
  Matrix rest = gram.bottomRightCorner(size, size);
  for (const Column& column : columns) {
    for (Index j = column.next; j < length(column.entries); ++j) {
      const auto [at, weight] = column.entries[j];
      for (Index i = j; i < length(column.entries); ++i) {
        rest(column.entries[i].first - first, at - first) -= weight * column.entries[i].second;
      }
    }
    poll_interrupt();
  }
  const Echelon echelon = echelon_of_gram(std::move(rest), negligible.tail(size));
  for (Index k = 0; k < length(echelon.pivots); ++k) {
    Column& column = columns.emplace_back();
    for (Index j = echelon.pivots[k]; j < size; ++j) {
      if (echelon.rows(k, j) != 0) column.entries.emplace_back(first + j, echelon.rows(k, j));
    }
  }
}

/// Left-looking: each column takes its updates from the earlier ones that reach its row.
std::vector<Column> factorize(const Sparse& gram, const Vector& rounding) {
  const Vector negligible = rounding.cwiseMax(kVanishedPivot * Vector(gram.diagonal()));
  const Index size = gram.cols();
  std::vector<Column> columns;
  std::vector<std::vector<Code>> reaching(size);
  const auto pass_on = [&](Code k) {
    Column& column = columns[k];
    if (++column.next < length(column.entries))
      reaching[column.entries[column.next].first].push_back(k);
  };
  Accumulator sum(size);
  for (Index j = 0; j < size; ++j) {
    for (Sparse::InnerIterator entry(gram, j); entry; ++entry) {
      if (entry.row() >= j) sum.add(entry.row(), entry.value());
    }
    for (const Code k : reaching[j]) {
      const Column& earlier = columns[k];
      const double weight = earlier.entries[earlier.next].second;
      for (Index i = earlier.next; i < length(earlier.entries); ++i) {
        sum.add(earlier.entries[i].first, -weight * earlier.entries[i].second);
      }
    }
    if (sum.count() > 64 && 4 * sum.count() > size - j) {
      finish_dense(gram, negligible, j, columns);
      break;
    }
    for (const Code k : reaching[j]) pass_on(k);
    reaching[j] = {};
    const bool kept = sum[j] > negligible[j];
    const double scale = kept ? 1 / std::sqrt(sum[j]) : 0;
    if (kept) columns.emplace_back();
    sum.drain([&](Code row, double value) {
      if (kept) columns.back().entries.emplace_back(row, scale * value);
    });
    if (kept) pass_on(static_cast<Code>(columns.size() - 1));
    if (j % 256 == 255) poll_interrupt();
  }
  return columns;
}

/// Solves a triangular system, in time that follows the entries of the solution.
Sparse solve_triangular(const Sparse& triangle, bool lower, const Sparse& b) {
  const int *starts = triangle.outerIndexPtr(), *rows = triangle.innerIndexPtr();
  const double* values = triangle.valuePtr();
  const int order = lower ? -1 : 1;  // the queue gives its largest first
  Sparse out(b.rows(), b.cols());
  Accumulator sum(b.rows());
  std::priority_queue<int> pending;
  Index entries = 0;
  for (Index j = 0; j < b.cols(); ++j) {
    for (Sparse::InnerIterator entry(b, j); entry; ++entry) {
      sum.add(entry.row(), entry.value());
      pending.push(order * static_cast<int>(entry.row()));
    }
    while (!pending.empty()) {
      const int at = order * pending.top();
      pending.pop();
      const double solved = sum[at] /= values[lower ? starts[at] : starts[at + 1] - 1];
      for (int k = starts[at] + lower; k < starts[at + 1] - !lower && solved != 0; ++k) {
        if (sum.add(rows[k], -solved * values[k])) pending.push(order * rows[k]);
      }
    }
    entries += sum.count();
    require_memory(10 * static_cast<double>(entries), "the sums of squares of these terms",
                   "Use method=\"reml\".");
    out.startVec(j);
    sum.drain([&](Code row, double value) { out.insertBack(row, j) = value; });
    poll_interrupt();
  }
  out.finalize();
  return out;
}

}  // namespace

SemidefiniteCholesky::SemidefiniteCholesky(const Sparse& gram, const Vector& rounding) {
  const std::vector<Column> columns = factorize(gram, rounding);
  Sparse whole(gram.rows(), length(columns));
  for (Index k = 0; k < length(columns); ++k) {
    pivots_.push_back(columns[k].entries[0].first);
    whole.startVec(k);
    for (const auto& [row, value] : columns[k].entries) whole.insertBack(row, k) = value;
  }
  whole.finalize();
  for (Code j = 0; j < gram.rows(); ++j) {
    if (!std::binary_search(pivots_.begin(), pivots_.end(), j)) dropped_.push_back(j);
  }
  const Sparse rows = transposed(whole);
  select_ = transposed(unit_columns(gram.rows(), pivots_));
  upper_ = select_columns(rows, pivots_.data(), rank());
  lower_ = transposed(upper_);
  of_dropped_ = select_columns(rows, dropped_.data(), length(dropped_));
}

Sparse SemidefiniteCholesky::forward(const Sparse& b) const {
  return solve_triangular(lower_, true, sparse_product(select_, b));
}

Sparse SemidefiniteCholesky::backward(const Sparse& x) const {
  return sparse_product(transposed(select_), solve_triangular(upper_, false, x));
}

Sparse SemidefiniteCholesky::null_space() const {
  return unit_columns(select_.cols(), dropped_) - backward(of_dropped_);
}

}  // namespace kronmix::engine
