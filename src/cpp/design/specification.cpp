#include "design/specification.h"

#include <algorithm>

#include "support/partition.h"

namespace kronmix::engine {

void Specification::validate() const {
  require(rows > 0 && rows < INT32_MAX, "the number of rows is out of range");
  for (const FixedTerm& term : fixed) {
    require(term.cells || term.n_cells == 1, "a fixed term with several cells needs their codes");
    if (term.cells) require_codes(term.cells, rows, term.n_cells);
  }
  double effects = 0;
  for (const RandomTerm& term : random) {
    require(term.levels && term.structure && term.structure->size() == term.width(),
            "a random term needs levels, and a structure as large as its covariates");
    require(!term.relationship || term.relationship->n_levels() == term.n_levels,
            "a relationship needs a row for each level");
    require_codes(term.levels, rows, term.n_levels);
    effects += static_cast<double>(
        std::max(term.n_levels, term.relationship ? term.relationship->n_latent() : 0) *
        term.width());
  }
  require(effects < 1e9, "there are too many random effects");
  require(residual.factors.size() == residual.positions.size(),
          "each residual structure needs the rows' positions");
  for (Index f = 0; f < length(residual.factors); ++f) {
    require(residual.factors[f] && residual.positions[f], "a residual structure is missing");
    require_codes(residual.positions[f], rows, residual.factors[f]->size());
  }
  require(!residual.nugget || !residual.factors.empty(),
          "a nugget needs a residual structure beside it");
  for (const double* values : residual.dispersion)
    require(values && Vector::Map(values, rows).allFinite(),
            "a covariate of the dispersion is not finite");
  if (residual.subjects) require_codes(residual.subjects, rows, INT32_MAX);
  require(residual.groups || residual.n_groups == 1, "several residual groups need their codes");
  if (residual.groups) require_codes(residual.groups, rows, residual.n_groups);
  validate_weights();
}

void Specification::validate_weights() const {
  if (weights) {
    const Eigen::Map<const Vector> values(weights, rows);
    require(values.allFinite() && values.minCoeff() > 0, "weights must be positive and finite");
  }
}

}  // namespace kronmix::engine
