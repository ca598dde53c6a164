#include "support/memory.h"

#include <cmath>
#include <fstream>

#include "kronmix/error.h"

#if __has_include(<unistd.h>)
#include <unistd.h>
#endif

namespace kronmix::engine {
namespace {

constexpr double kGigabyte = 1e9;

double machine_bytes() {
  double bytes = 16 * kGigabyte;
#ifdef _SC_PHYS_PAGES
  bytes = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
#endif
  double container = 0;
  if (std::ifstream("/sys/fs/cgroup/memory.max") >> container && container < bytes)
    return container;
  return bytes;
}

std::string gigabytes(double bytes) {
  return std::to_string(std::llround(bytes / kGigabyte)) + " GB";
}

}  // namespace

void require_memory(double doubles, const char* what, const char* advice) {
  const double bytes = doubles * sizeof(double);
  if (bytes < 0.1 * kGigabyte) return;
  const double allowed = machine_bytes() / 2;
  if (bytes <= allowed) return;
  throw LimitError(std::string(what) + " would need about " + gigabytes(bytes) +
                   " of memory, and the limit is half of this machine's, " + gigabytes(allowed) +
                   ". " + advice);
}

}  // namespace kronmix::engine
