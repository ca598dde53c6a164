#include "model/model.h"

#include "bindings/arrays.h"
#include "bindings/terms.h"
#include "model/sampler.h"
#include "solvers/choice.h"

namespace kronmix::bindings {
namespace {

using Column = Array<double>;

struct ParameterInfo {
  Index term, group, factor;
  std::string name;
  Index first, second;
  std::string kind;
  double lower, upper, distance;
  std::string role;
};

std::vector<ParameterInfo> describe_parameters(const Model& model) {
  std::vector<ParameterInfo> out;
  const char* const kinds[] = {"variance", "covariance", "correlation",
                               "range",    "loading",    "coefficient"};
  const char* const roles[] = {"random", "residual", "nugget", "dispersion"};
  for (const auto& [component, own] : model.design().described_parameters()) {
    const auto [lower, upper] = own->natural_bounds();
    out.push_back({component->term, component->group, component->factor, own->name, own->first,
                   own->second, kinds[static_cast<int>(own->kind)], lower, upper, own->power,
                   roles[static_cast<int>(component->role)]});
  }
  return out;
}

void bind_parameter(py::module_& module) {
  py::class_<ParameterInfo>(module, "Parameter")
      .def_readonly("term", &ParameterInfo::term)
      .def_readonly("group", &ParameterInfo::group)
      .def_readonly("factor", &ParameterInfo::factor)
      .def_readonly("name", &ParameterInfo::name)
      .def_readonly("first", &ParameterInfo::first)
      .def_readonly("second", &ParameterInfo::second)
      .def_readonly("kind", &ParameterInfo::kind)
      .def_readonly("lower", &ParameterInfo::lower)
      .def_readonly("upper", &ParameterInfo::upper)
      .def_readonly("distance", &ParameterInfo::distance)
      .def_readonly("role", &ParameterInfo::role);
}

}  // namespace

void bind_model(py::module_& module) {
  using namespace py::literals;
  bind_parameter(module);
  py::class_<Model, std::shared_ptr<Model>>(module, "Model")
      .def(py::init([](Index rows, const py::list& fixed, const py::list& random,
                       py::handle residual, py::handle weights) {
             Specification specification = specify(rows, fixed, random, residual, weights);
             return unlocked([&] { return std::make_shared<Model>(std::move(specification)); });
           }),
           "n_rows"_a, "fixed"_a, "random"_a, "residual"_a = py::none(), "weights"_a = py::none())
      .def_property_readonly("rank", [](const Model& self) { return self.design().fixed().rank(); })
      .def_property_readonly("independent",
                             [](const Model& self) {
                               const std::vector<Index>& columns =
                                   self.design().fixed().independent();
                               return py::array_t<Index>(length(columns), columns.data());
                             })
      .def_property_readonly("parameters", describe_parameters)
      .def("solver_costs",
           [](const Model& self) { return unlocked([&] { return solver_costs(self.design()); }); })
      .def(
          "holding",
          [](std::shared_ptr<Model> self, const Column& held) {
            return unlocked([&] { return std::make_shared<Model>(Vector(as_vector(held)), self); });
          },
          "held"_a)
      .def("triangle", [](const Model& self) { return to_numpy(self.design().fixed().triangle()); })
      .def("general_form",
           [](const Model& self) {
             return to_numpy(
                 unlocked([&] { return self.design().fixed().space()->general_form(); }));
           })
      .def("column_lengths",
           [](const Model& self) { return to_numpy(self.design().fixed().space()->lengths()); })
      .def(
          "mean",
          [](const Model& self, const Column& coefficients) {
            return to_numpy(self.mean(as_vector(coefficients)));
          },
          "coefficients"_a)
      .def(
          "covariance",
          [](const Model& self, const Column& theta, const Array<Index>& rows, bool random) {
            std::vector<Code> codes;
            for (Index i = 0; i < rows.size(); ++i)
              codes.push_back(static_cast<Code>(std::clamp<Index>(rows.data()[i], -1, INT32_MAX)));
            return to_numpy(unlocked(
                [&] { return self.covariance(as_vector(theta), std::move(codes), random); }));
          },
          "theta"_a, "rows"_a, "random"_a)
      .def(
          "random_covariance",
          [](const Model& self, const Column& theta, Index term) {
            return to_numpy(self.random_covariance(as_vector(theta), term));
          },
          "theta"_a, "term"_a)
      .def(
          "theta",
          [](const Model& self, const Column& parameters) {
            return to_numpy(self.design().from_natural(as_vector(parameters)));
          },
          "parameters"_a);

  py::class_<Sampler>(module, "Sampler")
      .def(py::init([](std::shared_ptr<Model> model, const Column& theta, bool random) {
             return unlocked(
                 [&] { return std::make_unique<Sampler>(model, as_vector(theta), random); });
           }),
           "model"_a.none(false), "theta"_a, "random"_a = true)
      .def_property_readonly("size", &Sampler::size)
      .def(
          "colour",
          [](const Sampler& self, const Column& noise) {
            return columns_as_rows(unlocked([&] { return self.colour(rows_as_columns(noise)); }));
          },
          "noise"_a);
}

}  // namespace kronmix::bindings
