#pragma once

#include <memory>

#include "support/types.h"

namespace kronmix::engine {

/// A borrowed matrix in compressed sparse rows, with increasing indices in each row.
struct SparseRows {
  Index rows = 0, columns = 0;
  const Code* starts = nullptr;
  const Code* indices = nullptr;
  const double* values = nullptr;

  /// Throws std::invalid_argument if it is malformed. `entries` is the length of `indices`.
  void validate(Index entries) const;
};

/// How the levels of a random term covary. With G among one level's effects,
///
///   Var(u) = K (x) G.
///
/// Solvers that work with V ask for K among some levels. Those that work with the mixed model
/// equations ask for a root, K = S S', and solve for the independent effects of its columns, the
/// *latent* levels. Nothing else in the core knows how a relationship is stored.
class Relationship {
 public:
  /// The entries of one row of S that are not 0.
  struct RootRow {
    Index size;
    Index origin;  ///< Added to each of `columns`.
    const Code* columns;
    const double* values;

    Index column(Index k) const { return origin + columns[k]; }
  };

  virtual ~Relationship() = default;

  virtual Index n_levels() const = 0;
  virtual Index n_latent() const = 0;
  /// Whether K = I, which lets a solver work straight from the level codes.
  virtual bool independent() const = 0;

  virtual RootRow root_row(Index level) const = 0;
  /// K among these levels, which may repeat.
  virtual Matrix among(const std::vector<Code>& levels) const = 0;
  /// The mean of the diagonal of K.
  virtual double mean_variance() const = 0;

  /// Whether K is singular by its shape alone, as a centred genomic kinship is.
  bool singular() const { return n_latent() < n_levels(); }
};

using RelationshipPtr = std::shared_ptr<const Relationship>;

/// K = I.
RelationshipPtr independent_levels(Index n_levels);

/// K = root * root', for a borrowed root. A kinship has one, and so does any given Z, whose rows
/// are then the levels.
RelationshipPtr related_by_root(const SparseRows& root);

}  // namespace kronmix::engine
