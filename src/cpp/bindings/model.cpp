#include "model/model.h"

#include "bindings/arrays.h"
#include "covariance/registry.h"
#include "design/cells.h"
#include "linalg/spectrum.h"
#include "model/sampler.h"

namespace kronmix::bindings {
namespace {

using Column = Array<double>;
using Codes = Array<Code>;

struct StructureArgument {
  StructurePtr structure;
};

struct FixedArgument {
  std::optional<Codes> cells;
  Index n_cells;
  std::vector<Column> covariates;
};

struct RandomArgument {
  Codes levels;
  Index n_levels;
  std::vector<std::optional<Column>> covariates;
  StructureArgument structure;
  std::optional<CompressedRows> loading;
};

struct ResidualArgument {
  std::vector<StructureArgument> factors;
  std::vector<Codes> positions;
  std::optional<Codes> subjects, groups;
  Index n_groups;
};

/// The arrays that a model borrows.
struct Arguments {
  std::vector<FixedArgument> fixed;
  std::vector<RandomArgument> random;
  std::optional<ResidualArgument> residual;
  std::optional<Column> weights;
};

struct ParameterInfo {
  Index term, group, factor;
  std::string name;
  Index first, second;
  std::string kind;
};

Specification specify(Index rows, Arguments given) {
  const auto column = [&](const auto& array) { return array ? column_of(*array, rows) : nullptr; };
  Specification out;
  out.rows = rows;
  for (const FixedArgument& term : given.fixed) {
    out.fixed.push_back({column(term.cells), term.n_cells, {}});
    for (const Column& each : term.covariates)
      out.fixed.back().covariates.push_back(column_of(each, rows));
  }
  for (const RandomArgument& term : given.random) {
    out.random.push_back(
        {column_of(term.levels, rows), term.n_levels, {}, term.structure.structure, {}});
    for (const auto& each : term.covariates) out.random.back().covariates.push_back(column(each));
    if (term.loading) out.random.back().loading = as_sparse_rows(*term.loading);
  }
  if (const auto& residual = given.residual) {
    out.residual = {
        {}, {}, column(residual->subjects), column(residual->groups), residual->n_groups};
    for (const StructureArgument& each : residual->factors)
      out.residual.factors.push_back(each.structure);
    for (const Codes& each : residual->positions)
      out.residual.positions.push_back(column_of(each, rows));
  }
  out.weights = column(given.weights);
  out.owner = std::shared_ptr<Arguments>(new Arguments(std::move(given)), [](Arguments* held) {
    const py::gil_scoped_acquire lock;
    delete held;
  });
  return out;
}

std::vector<ParameterInfo> describe_parameters(const Model& model) {
  std::vector<ParameterInfo> out;
  for (const Component& component : model.design().components()) {
    for (Index i = component.unit_scale() ? 1 : 0; i < component.n_parameters(); ++i) {
      const Parameter& own = component.structure->parameters()[i];
      const char* kind = own.kind == Parameter::Kind::variance ? "variance"
                         : own.kind == Parameter::Kind::range  ? "range"
                                                               : "other";
      out.push_back({component.term, component.group, component.factor, own.name, own.first,
                     own.second, kind});
    }
  }
  return out;
}

Dsyevd* scipy_dsyevd() {
  const py::gil_scoped_acquire lock;
  const py::capsule routine =
      py::module_::import("scipy.linalg.cython_lapack").attr("__pyx_capi__")["dsyevd"];
  // Its name is its signature. A SciPy built with 64-bit integers is of no use here.
  const bool usable = std::string(routine.name()).rfind("void (char *, char *, int *,", 0) == 0;
  return usable ? reinterpret_cast<Dsyevd*>(routine.get_pointer()) : nullptr;
}

py::tuple rank_cells(const std::optional<Codes>& outer, Index n_outer, const Codes& inner,
                     Index n_inner) {
  const Index rows = inner.size();
  Codes ranks(rows);
  const std::vector<Index> cells =
      observed_cells(outer ? column_of(*outer, rows) : nullptr, n_outer, column_of(inner, rows),
                     n_inner, rows, ranks.mutable_data());
  return py::make_tuple(ranks, py::array_t<Index>(length(cells), cells.data()));
}

void bind_structure(py::module_& module) {
  using namespace py::literals;
  module.def("structure_names", structure_names);
  py::class_<StructureArgument>(module, "Structure")
      .def(py::init([](const std::string& name, Index size,
                       const std::optional<Column>& coordinates, Index bands) {
             return StructureArgument{make_structure(
                 name, {size, coordinates ? as_matrix(*coordinates) : Matrix(), bands})};
           }),
           "name"_a, "size"_a, "coordinates"_a = py::none(), "bands"_a = 0)
      .def_property_readonly(
          "ordered", [](const StructureArgument& self) { return self.structure->traits().ordered; })
      .def_property_readonly("spatial", [](const StructureArgument& self) {
        return self.structure->traits().spatial;
      });
}

void bind_terms(py::module_& module) {
  using namespace py::literals;
  py::class_<FixedArgument>(module, "FixedTerm")
      .def(py::init<std::optional<Codes>, Index, std::vector<Column>>(), "cells"_a, "n_cells"_a,
           "covariates"_a);
  py::class_<RandomArgument>(module, "RandomTerm")
      .def(py::init<Codes, Index, std::vector<std::optional<Column>>, StructureArgument,
                    std::optional<CompressedRows>>(),
           "levels"_a, "n_levels"_a, "covariates"_a, "structure"_a, "loading"_a = py::none());
  py::class_<ResidualArgument>(module, "Residual")
      .def(py::init<std::vector<StructureArgument>, std::vector<Codes>, std::optional<Codes>,
                    std::optional<Codes>, Index>(),
           "factors"_a, "positions"_a, "subjects"_a = py::none(), "groups"_a = py::none(),
           "n_groups"_a = 1);
  py::class_<ParameterInfo>(module, "Parameter")
      .def_readonly("term", &ParameterInfo::term)
      .def_readonly("group", &ParameterInfo::group)
      .def_readonly("factor", &ParameterInfo::factor)
      .def_readonly("name", &ParameterInfo::name)
      .def_readonly("first", &ParameterInfo::first)
      .def_readonly("second", &ParameterInfo::second)
      .def_readonly("kind", &ParameterInfo::kind);
}

}  // namespace

void bind_model(py::module_& module) {
  using namespace py::literals;
  use_lapack(scipy_dsyevd);
  bind_structure(module);
  bind_terms(module);
  module.def("rank_cells", rank_cells);
  py::class_<Model, std::shared_ptr<Model>>(module, "Model")
      .def(py::init([](Index rows, std::vector<FixedArgument> fixed,
                       std::vector<RandomArgument> random, std::optional<ResidualArgument> residual,
                       std::optional<Column> weights) {
             Specification specification = specify(rows, {std::move(fixed), std::move(random),
                                                          std::move(residual), std::move(weights)});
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
      .def("triangle", [](const Model& self) { return to_numpy(self.design().fixed().triangle()); })
      .def(
          "general_form",
          [](const Model& self) { return to_numpy(unlocked([&] { return self.general_form(); })); })
      .def(
          "mean",
          [](const Model& self, const Column& coefficients) {
            return to_numpy(self.mean(as_vector(coefficients)));
          },
          "coefficients"_a)
      .def(
          "covariance",
          [](const Model& self, const Column& parameters, const Array<Index>& rows, bool random) {
            std::vector<Code> codes;
            for (Index i = 0; i < rows.size(); ++i)
              codes.push_back(static_cast<Code>(std::clamp<Index>(rows.data()[i], -1, INT32_MAX)));
            return to_numpy(unlocked(
                [&] { return self.covariance(as_vector(parameters), std::move(codes), random); }));
          },
          "parameters"_a, "rows"_a, "random"_a)
      .def(
          "random_covariance",
          [](const Model& self, const Column& parameters, Index term) {
            return to_numpy(self.random_covariance(as_vector(parameters), term));
          },
          "parameters"_a, "term"_a);

  py::class_<Sampler>(module, "Sampler")
      .def(py::init([](std::shared_ptr<Model> model, const Column& parameters) {
             return unlocked(
                 [&] { return std::make_unique<Sampler>(model, as_vector(parameters)); });
           }),
           "model"_a.none(false), "parameters"_a)
      .def_property_readonly("size", &Sampler::size)
      .def(
          "colour",
          [](const Sampler& self, const Column& noise) {
            return columns_as_rows(unlocked([&] { return self.colour(rows_as_columns(noise)); }));
          },
          "noise"_a);
}

}  // namespace kronmix::bindings
