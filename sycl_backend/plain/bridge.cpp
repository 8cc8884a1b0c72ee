// The interface of ../bridge.cpp where there is no SYCL runtime: the same kernels, on threads.
#include <cstring>
#include <new>

#include "../kernels/kernels.hpp"
#include "thread_pool.hpp"

namespace {

constexpr std::align_val_t kLine{64};

using Kernel = void (*)(size_t group, size_t groups, size_t group_size, const betasurf::Job&);

// A copy of the job lets the compiler keep its fields in registers.
#define GROUP_OF(name)                                                             \
  {#name, [](size_t group, size_t groups, size_t size, const betasurf::Job& job) { \
     const betasurf::Job own = job;                                                \
     for (size_t local = 0; local < size; ++local) {                               \
       betasurf::name({group, groups, local, size}, own);                          \
     }                                                                             \
   }},

const struct {
  const char* name;
  Kernel run;
} kKernels[] = {BETASURF_KERNELS(GROUP_OF) BETASURF_CPU_KERNELS(GROUP_OF) GROUP_OF(transpose_tree)};

}  // namespace

extern "C" {

size_t job_size() { return sizeof(betasurf::Job); }

const char* open_threads(size_t threads, ThreadPool** opened) {
  try {
    *opened = new ThreadPool(threads);
    return nullptr;
  } catch (const std::exception&) {
    return "no thread could be started";
  }
}

const char* allocate(ThreadPool*, size_t bytes, void** memory) {
  *memory = operator new(bytes + 1, kLine, std::nothrow);
  return *memory ? nullptr : "out of memory";
}

const char* release(ThreadPool*, void* memory) {
  operator delete(memory, kLine);
  return nullptr;
}

const char* copy(ThreadPool*, void* to, const void* from, size_t bytes, bool) {
  std::memcpy(to, from, bytes);
  return nullptr;
}

const char* launch(ThreadPool* pool, const char* name, size_t groups, size_t group_size,
                   const betasurf::Job* job) {
  for (const auto& kernel : kKernels) {
    if (std::strcmp(kernel.name, name) != 0) continue;
    pool->for_each(groups, [&](size_t group) { kernel.run(group, groups, group_size, *job); });
    return nullptr;
  }
  return "there is no such kernel";
}
}
