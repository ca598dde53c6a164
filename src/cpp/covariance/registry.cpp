#include "covariance/registry.h"

#include <iterator>
#include <sstream>

#include "covariance/correlated.h"
#include "covariance/factor_analytic.h"
#include "covariance/linear.h"
#include "covariance/spatial.h"
#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

struct Registration {
  const char* name;
  StructurePtr (*make)(Positions);
  const char* special_case_of;  ///< This and the next are names between spaces.
  const char* synonyms = "";
  const char* option = "";  ///< The one of Positions that it reads: bands, rank or nu.
};

template <class Type, auto... options>
StructurePtr make(Positions positions) {
  return std::make_shared<const Type>(std::move(positions), options...);
}

constexpr bool kHeterogeneous = true, kHomogeneous = false, kSpecific = true, kNoSpecific = false;

constexpr Registration kRegistry[] = {
    {"vc", make<Diagonal, kHomogeneous>,
     "diag cs csh ar1 arh1 arma11 toep toeph un hf ante1 sppow spexp spgau spsph matern fa",
     "idv homdiag simple"},
    {"diag", make<Diagonal, kHeterogeneous>, "csh arh1 toeph ante1 un fa", "idh"},
    {"cs", make<CompoundSymmetry>, "csh hf arma11 toep toeph un"},
    {"csh", make<Equicorrelated>, "toeph un", "corh"},
    {"ar1", make<Autoregressive, kHomogeneous>, "arh1 arma11 toep toeph ante1 un", "ar1v"},
    {"arh1", make<Autoregressive, kHeterogeneous>, "toeph ante1 un", "ar1h hetar1"},
    {"arma11", make<MovingAverage>, "toep toeph un"},
    {"toep", make<Toeplitz>, "toeph un", "homtoep toeplitz", "bands"},
    {"toeph", make<ToeplitzCorrelated>, "un", "", "bands"},
    {"un", make<Unstructured>, "", "us unstructured", "bands"},
    {"hf", make<HuynhFeldt>, "un"},
    {"ante1", make<Antedependent>, "un", "adh"},
    {"sppow", make<Spatial, Spatial::Decay::power>, "ante1 un"},
    {"spexp", make<Spatial, Spatial::Decay::exponential>, "ante1 un"},
    {"spgau", make<Spatial, Spatial::Decay::gaussian>, "un"},
    {"spsph", make<Spatial, Spatial::Decay::spherical>, "un", "spherical"},
    {"matern", make<Spatial, Spatial::Decay::matern>, "un", "mat mtrn", "nu"},
    {"fa", make<FactorAnalytic, kSpecific>, "un", "", "rank"},
    {"rr", make<FactorAnalytic, kNoSpecific>, "fa un", "fa0", "rank"},
};

const Registration& registration_of(const std::string& name) {
  for (const Registration& entry : kRegistry) {
    if (name == entry.name) return entry;
  }
  std::string choices;
  for (const std::string& each : structure_names()) choices += (choices.empty() ? "" : ", ") + each;
  throw ModelError("there is no structure '" + name + "'. The choices are " + choices + ".");
}

std::vector<std::string> words_of(const char* text) {
  std::istringstream words(text);
  return {std::istream_iterator<std::string>(words), {}};
}

}  // namespace

StructurePtr make_structure(const std::string& name, Positions positions) {
  const Registration& entry = registration_of(name);
  const std::string option = entry.option;
  if (positions.bands != 0 && option != "bands")
    throw ModelError(name + " takes no bands=; toep, toeph and un do.");
  if (positions.rank != 0 && option != "rank")
    throw ModelError(name + " takes no rank=; fa and rr do.");
  if (positions.nu != 0 && option != "nu") throw ModelError(name + " takes no nu=; matern does.");
  if (option == "rank" && positions.rank == 0) positions.rank = 1;
  return entry.make(std::move(positions));
}

StructureKind describe_structure(const std::string& name, Index bands) {
  const Registration& entry = registration_of(name);
  const StructurePtr example = make_structure(name, {4, {}, std::min<Index>(bands, 2)});
  return {name, words_of(entry.synonyms), words_of(entry.special_case_of), entry.option,
          example->traits()};
}

std::vector<std::string> structure_names() {
  std::vector<std::string> names;
  for (const Registration& entry : kRegistry) names.emplace_back(entry.name);
  return names;
}

}  // namespace kronmix::engine
