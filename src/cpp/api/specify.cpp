#include "api/specify.h"

#include <algorithm>
#include <deque>

#include "covariance/registry.h"
#include "linalg/sparse.h"
#include "support/memory.h"

namespace kronmix::api {
namespace {

using engine::Code;
using engine::Index;
using engine::length;
using engine::require;

/// What the engine borrows. A deque keeps its elements in place as it grows.
struct Storage {
  Design design;
  std::deque<engine::Sparse> transposed_roots;
};

[[noreturn]] void refuse(const char* what, const std::string& problem) {
  throw std::invalid_argument(what + problem);
}

template <class Value>
const Value* per_row(const std::vector<Value>& values, Index rows, const char* what) {
  if (length(values) != rows) {
    refuse(what, ": " + std::to_string(values.size()) + " values, but the design has " +
                     std::to_string(rows) + " rows");
  }
  return values.data();
}

const double* numbers(const Column& column, Index rows, const char* what) {
  const double* values = per_row(column, rows, what);
  if (!Eigen::Map<const engine::Vector>(values, rows).allFinite())
    refuse(what, ": every value must be finite");
  return values;
}

/// The number of levels, of which some may have no row.
Index count_levels(const Codes& codes, Index rows, const char* what) {
  const Code* first = per_row(codes, rows, what);
  const auto [least, most] = std::minmax_element(first, first + rows);
  if (*least < 0) refuse(what, ": a code cannot be negative");
  engine::require_memory(8.0 * *most, "so many levels", "Number them 0, 1, 2, ...");
  return Index{*most} + 1;
}

Index count_rows(const Design& design) {
  if (!design.fixed.empty()) return length(design.fixed[0]);
  if (!design.random.empty()) return length(design.random[0].levels);
  return design.residual.factors.empty() ? 0 : length(design.residual.factors[0].positions);
}

engine::StructurePtr structure_of(const Structure& given, Index size) {
  require(given.places.empty() || length(given.places) == size,
          "a structure needs a place for each of its positions");
  const Index axes = given.places.empty() ? 0 : length(given.places[0]);
  return engine::make_structure(
      given.name,
      {size, from_rows(given.places, axes, "all places need the same number of coordinates"),
       given.bands, given.rank, given.nu});
}

engine::SparseRows root_of(const std::vector<Entry>& entries, Index levels, Storage& storage) {
  std::vector<Eigen::Triplet<double>> transposed;
  Index rows = 0, latent = 0;
  for (const auto& [row, column, value] : entries) {
    require(row >= 0 && column >= 0 && std::isfinite(value),
            "an entry of a kinship root needs a finite value, and a row and column from 0");
    rows = std::max(rows, Index{row} + 1);
    latent = std::max(latent, Index{column} + 1);
    transposed.emplace_back(column, row, value);
  }
  require(rows >= levels, "a kinship root needs a row for each level");
  engine::require_memory(8.0 * static_cast<double>(rows + latent), "so large a kinship root",
                         "Number its rows and columns 0, 1, 2, ...");
  engine::Sparse& root = storage.transposed_roots.emplace_back(latent, rows);
  root.setFromTriplets(transposed.begin(), transposed.end());
  return {rows, latent, root.outerIndexPtr(), root.innerIndexPtr(), root.valuePtr()};
}

engine::RandomTerm random_term(const RandomTerm& given, Index rows, Storage& storage) {
  engine::RandomTerm term;
  term.n_levels = count_levels(given.levels, rows, "the levels of a random term");
  term.levels = given.levels.data();
  for (const Column& each : given.covariates)
    term.covariates.push_back(each.empty() ? nullptr : numbers(each, rows, "a random covariate"));
  if (term.covariates.empty()) term.covariates.push_back(nullptr);
  const bool one_variance = term.width() == 1 && given.structure.name == "un";
  term.structure =
      structure_of(one_variance ? Structure{"diag", 0, {}} : given.structure, term.width());
  require(given.kinship_root.empty() || given.kinship_inverse_root.empty(),
          "a term takes a kinship's root or its inverse root, not both");
  if (!given.kinship_inverse_root.empty()) {
    term.relationship = engine::related_by_inverse_root(
        root_of(given.kinship_inverse_root, term.n_levels, storage));
    term.n_levels = term.relationship->n_levels();
  } else if (!given.kinship_root.empty()) {
    term.relationship =
        engine::related_by_root(root_of(given.kinship_root, term.n_levels, storage));
    term.n_levels = term.relationship->n_levels();
  }
  return term;
}

engine::Residual residual_of(const Residual& given, Index rows) {
  engine::Residual residual;
  for (const auto& [structure, positions] : given.factors) {
    const Index size = count_levels(positions, rows, "the positions of a residual structure");
    residual.factors.push_back(structure_of(structure, std::max(size, length(structure.places))));
    residual.positions.push_back(positions.data());
  }
  residual.nugget = given.nugget;
  for (const Column& each : given.dispersion)
    residual.dispersion.push_back(numbers(each, rows, "a covariate of the dispersion"));
  if (!given.subjects.empty()) {
    require(!given.factors.empty(), "residual subjects need a structure within them");
    count_levels(given.subjects, rows, "the residual subjects");
    residual.subjects = given.subjects.data();
  }
  if (!given.groups.empty()) {
    residual.n_groups = count_levels(given.groups, rows, "the residual groups");
    require(residual.n_groups <= rows, "there are more residual groups than rows");
    residual.groups = given.groups.data();
  }
  return residual;
}

}  // namespace

engine::Matrix from_rows(const std::vector<std::vector<double>>& rows, Index width,
                         const char* message) {
  engine::Matrix matrix(length(rows), width);
  for (Index i = 0; i < matrix.rows(); ++i) {
    require(length(rows[i]) == width, message);
    matrix.row(i) = Eigen::Map<const engine::Vector>(rows[i].data(), width);
  }
  return matrix;
}

engine::Specification specify(const Design& design) {
  const auto storage = std::make_shared<Storage>(Storage{design, {}});
  const Design& own = storage->design;
  engine::Specification out;
  const Index rows = out.rows = count_rows(own);
  require(rows > 0, "the design has no rows");
  for (const Column& column : own.fixed) {
    const double* values = numbers(column, rows, "a column of X");
    out.fixed.emplace_back();
    // The engine centres covariates, and finds balance, only if it is told of the intercept.
    if (std::count(values, values + rows, 1.0) < rows) out.fixed.back().covariates = {values};
  }
  for (const RandomTerm& term : own.random) out.random.push_back(random_term(term, rows, *storage));
  out.residual = residual_of(own.residual, rows);
  if (!own.weights.empty()) out.weights = numbers(own.weights, rows, "the weights");
  out.owner = storage;
  return out;
}

}  // namespace kronmix::api
