// All use of the library starts here. This file is built without vector instructions, so that it
// can refuse a CPU that the rest would crash on.

#include "kronmix/model.h"

namespace kronmix {

Model::Model(const Design& design) {
#ifdef KRONMIX_AVX2
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) {
    throw ModelError(
        "this build of kronmix uses AVX2 and FMA instructions, which this CPU lacks. Build it on "
        "this machine, or with -DKRONMIX_VECTORIZE=OFF.");
  }
#endif
  state_ = analyse(design);
}

}  // namespace kronmix
