if(KRONMIX_VECTORIZE AND NOT CMAKE_CROSSCOMPILING)
  include(CheckCXXSourceRuns)
  check_cxx_source_runs([[
    int main() { return !(__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")); }
  ]] KRONMIX_AVX2)
endif()

if(NOT MSVC)
  add_compile_options(-Wall -Wextra $<$<BOOL:${KRONMIX_WERROR}>:-Werror>)
endif()

# All of the arithmetic, with no Python in it. Its headers are private.
add_library(kronmix_engine STATIC
  genetics/chebyshev.cpp
  genetics/hardy_weinberg.cpp
  genetics/marker_products.cpp
  genetics/markers.cpp
  genetics/pedigree.cpp
  genetics/ratio_search.cpp
  genetics/rotation.cpp
  genetics/scan.cpp
  linalg/cholesky.cpp
  linalg/echelon.cpp
  linalg/generalized_inverse.cpp
  linalg/kronecker.cpp
  linalg/products.cpp
  support/interrupt.cpp
  support/memory.cpp
  support/parallel.cpp
)
target_include_directories(kronmix_engine PUBLIC . include)
target_link_libraries(kronmix_engine PUBLIC Eigen3::Eigen Threads::Threads)
if(KRONMIX_VECTORIZE AND KRONMIX_AVX2)
  target_compile_options(kronmix_engine PUBLIC -mavx2 -mfma)
endif()
if(NOT MSVC)
  target_compile_options(kronmix_engine PRIVATE -fno-math-errno)
endif()

if(KRONMIX_PYTHON)
  pybind11_add_module(_core NO_EXTRAS
    bindings/genetics.cpp
    bindings/linalg.cpp
    bindings/module.cpp
    bindings/text.cpp
  )
  target_link_libraries(_core PRIVATE kronmix_engine)

  # Built without vector instructions, so that it can refuse a CPU that `_core` would crash on.
  Python_add_library(_cpu MODULE WITH_SOABI bindings/cpu.cpp)
  if(KRONMIX_VECTORIZE AND KRONMIX_AVX2)
    target_compile_definitions(_cpu PRIVATE KRONMIX_AVX2)
  endif()

  install(TARGETS _core _cpu DESTINATION kronmix COMPONENT python)
endif()
