#include <pybind11/stl.h>

#include "bindings/computed.h"
#include "linalg/generalized_inverse.h"
#include "linalg/kronecker.h"

namespace kronmix::bindings {
namespace {

Matrix dense(const Array<double>& array) {
  require(array.ndim() == 2, "a matrix must have two dimensions");
  return Eigen::Map<const RowMatrix>(array.data(), array.shape(0), array.shape(1));
}

/// A factor is an array, or the tuple (size, a, b) for aI + bJ.
KroneckerProduct to_product(const py::sequence& items) {
  std::vector<KroneckerFactor> factors;
  for (const py::handle item : items) {
    if (py::isinstance<py::tuple>(item)) {
      const auto [size, a, b] = item.cast<std::tuple<Index, double, double>>();
      factors.emplace_back(Exchangeable{size, a, b});
    } else {
      factors.emplace_back(dense(item.cast<Array<double>>()));
    }
  }
  return KroneckerProduct(std::move(factors));
}

py::list to_list(const KroneckerProduct& product) {
  py::list items;
  for (const KroneckerFactor& factor : product.factors()) {
    if (const auto* m = std::get_if<Exchangeable>(&factor)) {
      items.append(py::make_tuple(m->size, m->a, m->b));
    } else {
      items.append(computed([&] { return std::get<Matrix>(factor); }));
    }
  }
  return items;
}

template <Matrix (*invert)(const Matrix&, double)>
py::array inverted(const Array<double>& array, double tolerance) {
  const Matrix a = dense(array);
  return computed([&] { return invert(a, tolerance); });
}

template <Matrix (KroneckerProduct::*apply)(Matrix) const>
py::array applied(const KroneckerProduct& product, const Array<double>& array) {
  Matrix x = dense(array);
  return computed([&] { return (product.*apply)(std::move(x)); });
}

}  // namespace

void bind_linalg(py::module_& module) {
  module.def("rounding_tolerance", &rounding_tolerance);
  module.def("pseudo_inverse", &inverted<pseudo_inverse>);
  module.def("g2_inverse", &inverted<g2_inverse>);
  py::class_<KroneckerProduct>(module, "KroneckerProduct")
      .def(py::init(&to_product))
      .def("times", &applied<&KroneckerProduct::times>)
      .def("solve", &applied<&KroneckerProduct::solve>)
      .def("inverse", [](const KroneckerProduct& self) { return to_list(self.inverse()); })
      .def("pseudo_inverse",
           [](const KroneckerProduct& self) { return to_list(self.pseudo_inverse()); })
      .def("trace", &KroneckerProduct::trace)
      .def("determinant", [](const KroneckerProduct& self) {
        const SignedLog found = self.determinant();
        return py::make_tuple(found.sign, found.log);
      });
}

}  // namespace kronmix::bindings
