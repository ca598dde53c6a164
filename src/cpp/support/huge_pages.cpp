#include "support/huge_pages.h"

#ifdef __linux__
#include <sys/mman.h>

#include <cstdlib>
#include <cstring>
#endif

namespace kronmix::engine {

#ifdef __linux__

namespace {

constexpr std::size_t kHugePage = 2 << 20;

bool wants_huge_pages(std::size_t bytes) {
  if (bytes < kHugePage / 2 || bytes > SIZE_MAX / 2) return false;
  static const char* const setting = std::getenv("NUMPY_MADVISE_HUGEPAGE");
  return !setting || std::strcmp(setting, "0") != 0;
}

}  // namespace

void advise_huge_pages(void* start, std::size_t bytes) {
  if (wants_huge_pages(bytes) && std::align(kHugePage, kHugePage, start, bytes))
    madvise(start, bytes / kHugePage * kHugePage, MADV_HUGEPAGE);
}

std::shared_ptr<void> map_huge_pages(std::size_t bytes) {
  if (!wants_huge_pages(bytes)) return nullptr;
  const std::size_t mapped = bytes + 2 * kHugePage;  // room to align the start, and round the end
  void* start = mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  void* aligned = start;
  std::size_t room = mapped;
  std::align(kHugePage, bytes, aligned, room);
  advise_huge_pages(aligned, bytes + kHugePage / 2);  // a last page that is half full counts
  return {aligned, [start, mapped](void*) { munmap(start, mapped); }};
}

#else

void advise_huge_pages(void*, std::size_t) {}
std::shared_ptr<void> map_huge_pages(std::size_t) { return nullptr; }

#endif

}  // namespace kronmix::engine
