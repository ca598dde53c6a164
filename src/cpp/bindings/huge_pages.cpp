#include "bindings/huge_pages.h"

#ifndef KRONMIX_HUGE_PAGES

std::shared_ptr<void> kronmix::bindings::map_huge_pages(std::size_t) { return nullptr; }

#else

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <cstdlib>
#include <cstring>

namespace {

constexpr std::size_t kHugePage = 2 << 20;

bool is_large(std::size_t bytes) {
  if (bytes < kHugePage / 2 || bytes > SIZE_MAX / 2) return false;
  static const char* const setting = std::getenv("NUMPY_MADVISE_HUGEPAGE");
  static const bool wanted = !setting || std::strcmp(setting, "0") != 0;
  return wanted;
}

/// A last page that would be less than half full stays an ordinary one.
std::size_t huge_part(std::size_t bytes) { return (bytes + kHugePage / 2) / kHugePage * kHugePage; }

void* allocate_large(std::size_t bytes) {
  void* block = nullptr;
  if (posix_memalign(&block, kHugePage, std::max(bytes, huge_part(bytes))) != 0) return nullptr;
  madvise(block, huge_part(bytes), MADV_HUGEPAGE);
  return block;
}

}  // namespace

std::shared_ptr<void> kronmix::bindings::map_huge_pages(std::size_t bytes) {
  if (!is_large(bytes)) return nullptr;
  const std::size_t mapped = bytes + 2 * kHugePage;  // room to align the start, and round the end
  void* start = mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (start == MAP_FAILED) throw std::bad_alloc();
  void* aligned = start;
  std::size_t room = mapped;
  std::align(kHugePage, bytes, aligned, room);
  madvise(aligned, huge_part(bytes), MADV_HUGEPAGE);
  return {aligned, [start, mapped](void*) { munmap(start, mapped); }};
}

// Eigen has no hook for its allocator, so the linker sends this extension's own calls here: see
// --wrap in ld(1). The blocks are still the C library's, so `free` needs no change.
extern "C" {

void* __real_malloc(std::size_t bytes);
void* __real_calloc(std::size_t count, std::size_t size);
void* __real__Znwm(std::size_t bytes);  // operator new

void* __wrap_malloc(std::size_t bytes) {
  return is_large(bytes) ? allocate_large(bytes) : __real_malloc(bytes);
}

void* __wrap_calloc(std::size_t count, std::size_t size) {
  std::size_t bytes = 0;
  if (__builtin_mul_overflow(count, size, &bytes) || !is_large(bytes))
    return __real_calloc(count, size);
  void* block = allocate_large(bytes);
  return block ? std::memset(block, 0, bytes) : nullptr;
}

void* __wrap__Znwm(std::size_t bytes) {
  if (!is_large(bytes)) return __real__Znwm(bytes);
  if (void* block = allocate_large(bytes)) return block;
  throw std::bad_alloc();
}

}  // extern "C"

#endif
