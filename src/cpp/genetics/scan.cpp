#include "genetics/scan.h"

#include <algorithm>
#include <cmath>

#include "genetics/hardy_weinberg.h"
#include "linalg/lapack.h"

namespace kronmix::engine {
namespace {

constexpr Index kTile = 2048;               // markers rotated at once
constexpr Index kTileEntries = 16'000'000;  // and fewer, if they would pass 128 MB
constexpr double kVanished = 1e-10;         // of a sum of squares, relative to its starting value

/// Describes a marker, and says whether a filter excludes it.
MarkerResult screen(const MarkerSummary& summary, const MarkerFilters& filters) {
  const double alleles = 2 * static_cast<double>(summary.called());
  MarkerResult result;
  result.frequency = summary.total / alleles;
  result.missing = static_cast<double>(summary.missing) /
                   static_cast<double>(summary.missing + summary.called());
  if (filters.hwe > 0) result.hwe = hardy_weinberg_p(summary.counts);

  if (result.missing > filters.missing || summary.called() == 0) {
    result.exclusion = Exclusion::missing;
  } else if (summary.constant()) {
    result.exclusion = Exclusion::constant;
  } else if (std::min(summary.total, alleles - summary.total) / alleles < filters.maf) {
    result.exclusion = Exclusion::maf;
  } else if (result.hwe < filters.hwe) {
    result.exclusion = Exclusion::hwe;
  }
  return result;
}

/// Takes the covariates out of a rotated marker, which changes no test and avoids cancellation.
Exclusion adjust(const RotatedModel& model, Eigen::Ref<Vector> marker) {
  const double before = marker.squaredNorm();
  for (Index j = 0; j < model.covariates(); ++j) {
    marker -= model.columns.col(j).dot(marker) * model.columns.col(j);
  }
  const double after = marker.squaredNorm();
  if (after <= kVanished * before) return Exclusion::collinear;
  const auto response = model.columns.col(model.covariates());
  const double explained = std::pow(response.dot(marker), 2) / (after * response.squaredNorm());
  return 1 - explained <= kVanished ? Exclusion::exact_fit : Exclusion::none;
}

void record(const MarkerFit& fit, const NullFit& null, const RotatedModel& model, MarkerTest test,
            MarkerResult& result) {
  const auto n = static_cast<double>(model.rows());
  const double wald = fit.effect * fit.effect / fit.variance;
  result.effect = fit.effect;
  result.se = std::sqrt(fit.variance);
  switch (test) {
    case MarkerTest::wald:
      result.statistic = wald;
      break;
    case MarkerTest::lrt:
      result.statistic = std::max(null.deviance - fit.deviance, 0.0);
      break;
    case MarkerTest::score:
      result.statistic = n * wald / (n + wald);
      result.se *= std::sqrt(n / (n - static_cast<double>(model.covariates()) - 1));
      break;
  }
}

}  // namespace

std::vector<MarkerResult> scan_markers(const GenotypeChunk& block, const std::vector<Index>& rows,
                                       const Rotation& rotation, const RotatedModel& model,
                                       MarkerTest test, const MarkerFilters& filters) {
  const SingleThreadedKernels callers_threads;  // blocks are spread over threads by the caller
  require(length(rows) == model.rows() && rotation.individuals() == model.rows(),
          "the individuals, the rotation and the model differ in size");
  const RatioSearch search(model, test == MarkerTest::wald);
  const NullFit null = test == MarkerTest::wald ? NullFit{} : search.fit_null();
  const Index tile = std::clamp<Index>(kTileEntries / model.rows(), 1, kTile);
  std::vector<MarkerResult> results(block.markers);
  Matrix rotated(model.rows(), std::min(tile, block.markers));

  for (Index first = 0; first < block.markers; first += tile) {
    std::vector<MarkerResult*> screened, tested;
    const Markers markers(block.slice(first, tile), rows,
                          [&](Index k, const MarkerSummary& summary) {
                            MarkerResult& result = results[first + k] = screen(summary, filters);
                            if (result.exclusion == Exclusion::none) screened.push_back(&result);
                            return result.exclusion == Exclusion::none;
                          });
    rotation.apply(markers, rotated.leftCols(markers.size()));
    for (Index k = 0; k < markers.size(); ++k) {
      screened[k]->exclusion = adjust(model, rotated.col(k));
      if (screened[k]->exclusion != Exclusion::none) continue;
      if (length(tested) < k) rotated.col(length(tested)) = rotated.col(k);
      tested.push_back(screened[k]);
    }
    const auto columns = rotated.leftCols(length(tested));
    const std::vector<MarkerFit> fits =
        test == MarkerTest::score ? search.fit_at(null.position, columns) : search.fit(columns);
    for (Index k = 0; k < length(tested); ++k) record(fits[k], null, model, test, *tested[k]);
  }
  return results;
}

}  // namespace kronmix::engine
