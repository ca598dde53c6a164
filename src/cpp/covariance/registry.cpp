#include "covariance/registry.h"

#include "covariance/correlated.h"
#include "covariance/linear.h"
#include "covariance/spatial.h"
#include "kronmix/error.h"

namespace kronmix::engine {
namespace {

struct Registration {
  const char* name;
  StructurePtr (*make)(Positions);
  bool takes_bands = false;
};

template <class Type, auto... options>
StructurePtr make(Positions positions) {
  return std::make_shared<const Type>(std::move(positions), options...);
}

constexpr bool kHeterogeneous = true, kHomogeneous = false, kTakesBands = true;

constexpr Registration kRegistry[] = {
    {"vc", make<Diagonal, kHomogeneous>},
    {"diag", make<Diagonal, kHeterogeneous>},
    {"cs", make<CompoundSymmetry>},
    {"csh", make<Equicorrelated>},
    {"ar1", make<Autoregressive, kHomogeneous>},
    {"arh1", make<Autoregressive, kHeterogeneous>},
    {"arma11", make<MovingAverage>},
    {"toep", make<Toeplitz>, kTakesBands},
    {"toeph", make<ToeplitzCorrelated>, kTakesBands},
    {"un", make<Unstructured>, kTakesBands},
    {"hf", make<HuynhFeldt>},
    {"ante1", make<Antedependent>},
    {"sppow", make<Spatial, Spatial::Decay::power>},
    {"spexp", make<Spatial, Spatial::Decay::exponential>},
    {"spgau", make<Spatial, Spatial::Decay::gaussian>},
};

}  // namespace

StructurePtr make_structure(const std::string& name, Positions positions) {
  for (const Registration& entry : kRegistry) {
    if (name == entry.name) {
      if (positions.bands != 0 && !entry.takes_bands) {
        throw ModelError(name + " takes no bands=; toep, toeph and un do.");
      }
      return entry.make(std::move(positions));
    }
  }
  std::string choices;
  for (const std::string& each : structure_names()) choices += (choices.empty() ? "" : ", ") + each;
  throw ModelError("there is no structure '" + name + "'. The choices are " + choices + ".");
}

std::vector<std::string> structure_names() {
  std::vector<std::string> names;
  for (const Registration& entry : kRegistry) names.emplace_back(entry.name);
  return names;
}

}  // namespace kronmix::engine
