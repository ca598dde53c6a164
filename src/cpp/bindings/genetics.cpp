#include <string>

#include "bindings/arrays.h"
#include "bindings/computed.h"
#include "genetics/inbreeding.h"
#include "genetics/marker_products.h"
#include "genetics/pedigree.h"
#include "genetics/scan.h"

namespace kronmix::bindings {
namespace {

using Positions = Array<std::int64_t>;

std::vector<Index> to_positions(const Positions& array) {
  require(array.ndim() == 1, "positions must have one dimension");
  return {array.data(), array.data() + array.size()};
}

/// Keeps alive the array that a block borrows: bytes are packed calls, and all else is dosages.
struct Genotypes {
  Genotypes(const py::array& source, Index individuals) {
    require(source.ndim() == 2 && individuals > 0 && individuals < (Index{1} << 30),
            "genotypes must have a row for each marker, and some individuals");
    block.markers = source.shape(0);
    block.individuals = individuals;
    if (py::isinstance<py::array_t<std::uint8_t>>(source)) {
      array = Array<std::uint8_t>(source);
      block.packed = static_cast<const std::uint8_t*>(array.data());
    } else {
      array = Array<double>(source);
      block.dosages = static_cast<const double*>(array.data());
    }
    require(source.shape(1) == (block.packed ? block.packed_width() : individuals),
            "the genotypes are of another number of individuals");
  }

  py::array array;
  GenotypeChunk block;
};

RotatedModel to_model(const Array<double>& eigenvalues, const Array<double>& columns) {
  require(eigenvalues.ndim() == 1 && columns.ndim() == 2, "the rotated model has the wrong shape");
  return {Eigen::Map<const Vector>(eigenvalues.data(), eigenvalues.size()),
          Eigen::Map<const RowMatrix>(columns.data(), columns.shape(0), columns.shape(1))};
}

MarkerTest to_test(const std::string& name) {
  require(name == "wald" || name == "lrt" || name == "score", "unknown test");
  return name == "wald" ? MarkerTest::wald : name == "lrt" ? MarkerTest::lrt : MarkerTest::score;
}

py::array scan(const py::array& source, Index individuals, const Positions& positions,
               const Positions& sizes, const Array<double>& vectors,
               const Array<double>& eigenvalues, const Array<double>& columns,
               const std::string& test, double maf, double missing, double hwe) {
  const Genotypes genotypes(source, individuals);
  const std::vector<Index> rows = to_positions(positions);
  const Rotation rotation(to_positions(sizes), vectors.data(), vectors.size());
  const RotatedModel model = to_model(eigenvalues, columns);
  return computed([&] {
    Matrix table(7, genotypes.block.markers);
    Index marker = 0;
    for (const MarkerResult& result :
         scan_markers(genotypes.block, rows, rotation, model, to_test(test), {maf, missing, hwe})) {
      table.col(marker++) << static_cast<double>(result.exclusion), result.frequency,
          result.missing, result.hwe, result.effect, result.se, result.statistic;
    }
    return table;
  });
}

/// Takes the blocks from an iterator, so that the sum is never shared between Python's threads.
py::tuple marker_products(const py::iterable& blocks, Index individuals, bool standardized,
                          int threads) {
  MarkerProducts products(individuals, standardized);
  for (const py::handle block : blocks) {
    const Genotypes genotypes(py::array(py::reinterpret_borrow<py::object>(block)), individuals);
    const Unlocked unlocked;
    products.add(genotypes.block, threads);
  }
  return py::make_tuple(computed([&] { return products.sum(); }), products.markers());
}

}  // namespace

void bind_genetics(py::module_& module) {
  module.def("pedigree_relationships",
             [](const Positions& sizes, const Positions& fathers, const Positions& mothers) {
               const auto families = to_positions(sizes), sires = to_positions(fathers),
                          dams = to_positions(mothers);
               return computed([&] { return pedigree_relationships(families, sires, dams); });
             });
  module.def("pedigree_inbreeding", [](const Positions& fathers, const Positions& mothers) {
    const auto sires = to_positions(fathers), dams = to_positions(mothers);
    const Inbreeding found = unlocked([&] { return pedigree_inbreeding(sires, dams); });
    return py::make_tuple(to_numpy(found.coefficients), to_numpy(found.mendelian));
  });
  module.def("marker_products", &marker_products);
  module.def("null_heritability",
             [](const Array<double>& eigenvalues, const Array<double>& columns, bool restricted) {
               const RotatedModel model = to_model(eigenvalues, columns);
               return RatioSearch(model, restricted).fit_null().heritability;
             });
  module.def("scan_markers", &scan);
}

}  // namespace kronmix::bindings
