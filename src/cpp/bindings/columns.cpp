#include "design/columns.h"

#include "bindings/arrays.h"
#include "design/cells.h"
#include "support/huge_pages.h"

namespace kronmix::bindings {
namespace {

template <class T>
Array<T> new_column(Index rows) {
  using Pages = std::shared_ptr<void>;
  const Pages pages = map_huge_pages(rows * sizeof(T));
  if (!pages) return Array<T>(rows);
  const py::capsule owner(new Pages(pages), [](void* held) { delete static_cast<Pages*>(held); });
  return Array<T>(rows, static_cast<T*>(pages.get()), owner);
}

py::tuple copied_numbers(py::handle column) {
  const auto values = borrow<double>(column);
  const Index rows = values.size();
  auto copy = new_column<double>(rows);
  const bool finite = copy_numbers(column_of(values, rows), rows, copy.mutable_data());
  return py::make_tuple(copy, finite);
}

template <class Integer>
py::tuple copied_from(py::handle column, Index levels) {
  const auto codes = borrow<Integer>(column);
  const Index rows = codes.size();
  auto copy = new_column<Code>(rows);
  const bool complete = copy_codes(column_of(codes, rows), rows, levels, copy.mutable_data());
  return py::make_tuple(copy, complete);
}

py::tuple copied_codes(py::handle column, Index levels) {
  if (py::isinstance<Array<std::int8_t>>(column)) return copied_from<std::int8_t>(column, levels);
  if (py::isinstance<Array<std::int16_t>>(column)) return copied_from<std::int16_t>(column, levels);
  return copied_from<Code>(column, levels);
}

py::tuple rank_cells(const std::optional<Array<Code>>& outer, Index n_outer,
                     const Array<Code>& inner, Index n_inner) {
  const Index rows = inner.size();
  auto ranks = new_column<Code>(rows);
  const std::vector<Index> cells =
      observed_cells(outer ? column_of(*outer, rows) : nullptr, n_outer, column_of(inner, rows),
                     n_inner, rows, ranks.mutable_data());
  return py::make_tuple(ranks, py::array_t<Index>(length(cells), cells.data()));
}

}  // namespace

void bind_columns(py::module_& module) {
  module.def("copy_numbers", copied_numbers);
  module.def("copy_codes", copied_codes);
  module.def("rank_cells", rank_cells);
}

}  // namespace kronmix::bindings
