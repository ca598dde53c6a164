#include "solvers/choose.h"

#include "kronmix/error.h"
#include "solvers/balanced.h"
#include "solvers/dense.h"
#include "solvers/guarded.h"
#include "solvers/patterned.h"
#include "solvers/spectral.h"
#include "solvers/subjects.h"
#include "support/scatter.h"

namespace kronmix::engine {
namespace {

/// Past this many rows, a block with random effects is quicker through the mixed model equations.
constexpr double kLargestDenseBlock = 64;

/// Null if the rows do not fall into blocks, or unless `forced` if the blocks are too large to pay.
SolverPtr make_block_solver(const Design& design, bool forced) {
  if (SolverPtr solver = make_subjects_solver(design)) return solver;
  if (design.has_loading()) return nullptr;
  // With rows to spare for it, one residual variance cannot vanish, and the equations are quicker.
  if (!forced && design.scalar_residual() && design.n_effects() < design.rows()) return nullptr;
  const Partition blocks = independent_blocks(design, true);
  if (!design.terms().empty()) {
    const double largest =
        level_products(blocks.codes.data(), design.rows(), blocks.size, nullptr, nullptr)
            .maxCoeff();
    if (forced ? blocks.size == 1 && design.scalar_residual() : largest > kLargestDenseBlock)
      return nullptr;
  }
  return make_patterned_solver(design, blocks);
}

SolverPtr or_refuse(SolverPtr solver, const std::string& name, const char* needs) {
  if (solver) return solver;
  throw ModelError("solver=\"" + name + "\" needs " + needs +
                   ", which this model does not have. Leave the solver at \"auto\".");
}

}  // namespace

SolverPtr choose_solver(const Design& design, const std::string& name) {
  if (name == "auto") {
    if (SolverPtr solver = make_balanced_solver(design)) return solver;
    if (spectrum_pays(design)) return make_spectral_solver(design);
    if (SolverPtr solver = make_block_solver(design, false)) return solver;
    return std::make_unique<GuardedSolver>(design);
  }
  if (name == "balanced") {
    return or_refuse(make_balanced_solver(design), name,
                     "random intercepts alone, in a balanced design without weights");
  }
  if (name == "block") {
    return or_refuse(make_block_solver(design, true), name,
                     "rows that fall into independent subjects");
  }
  if (name == "spectral") {
    return or_refuse(has_one_spectrum(design) ? make_spectral_solver(design) : nullptr, name,
                     "one random term with one variance, beside one residual variance");
  }
  if (name == "sparse") return std::make_unique<GuardedSolver>(design);
  require(name == "dense", "solver must be auto, balanced, block, sparse, spectral or dense");
  return make_dense_solver(design);
}

}  // namespace kronmix::engine
