// The interface of ../bridge.cpp where there is no SYCL runtime: the same kernels, on threads.
#include <cstring>
#include <new>

#include "../argument.hpp"
#include "../kernels/kernels.hpp"
#include "thread_pool.hpp"

namespace {

constexpr std::align_val_t kLine{64};

// Each group copies the argument, which lets the compiler keep its fields in registers.
template <class Launch, void (*run)(const betasurf::Item&, const Launch&)>
void run_groups(ThreadPool& pool, size_t groups, size_t size, Argument argument) {
  const auto shared = argument.as<Launch>();
  pool.for_each(groups, [&](size_t group) {
    const Launch own = shared;
    for (size_t local = 0; local < size; ++local) run({group, groups, local, size}, own);
  });
}

template <class Kernel>
DEVICE void call(const betasurf::Item& item, const Kernel& kernel) {
  kernel(item);
}

#define ON_SURFELS(name) {#name, run_groups<betasurf::Job, betasurf::name>},
#define ON_MESH(name, Kernel) {#name, run_groups<betasurf::mesh::Kernel, call>},

const struct {
  const char* name;
  void (*run)(ThreadPool&, size_t groups, size_t group_size, Argument);
} kKernels[] = {BETASURF_KERNELS(ON_SURFELS) BETASURF_CPU_KERNELS(ON_SURFELS)
                    ON_SURFELS(transpose_tree) BETASURF_MESH_KERNELS(ON_MESH)};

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
                   const void* argument, size_t size) {
  for (const auto& kernel : kKernels) {
    if (std::strcmp(kernel.name, name) != 0) continue;
    try {
      kernel.run(*pool, groups, group_size, {argument, size});
      return nullptr;
    } catch (const std::invalid_argument&) {
      return "a kernel was given the wrong arguments";
    }
  }
  return "there is no such kernel";
}
}
