// Importing this module fails, in words, on a CPU that lacks the instructions `_core` was built
// for.

#include <Python.h>

PyMODINIT_FUNC PyInit__cpu() {
#ifdef KRONMIX_AVX2
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) {
    PyErr_SetString(PyExc_ImportError,
                    "this build of kronmix uses AVX2 and FMA instructions, which this CPU lacks. "
                    "Install kronmix from source on this machine, or build it with "
                    "-C cmake.define.KRONMIX_VECTORIZE=OFF.");
    return nullptr;
  }
#endif
  static PyModuleDef definition = {
      PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, nullptr, nullptr, nullptr, nullptr, nullptr};
  return PyModule_Create(&definition);
}
