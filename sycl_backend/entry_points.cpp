// The source that Intel's run-time compiler is given: each kernel as a free function.
#include "kernels/kernels.hpp"

namespace ext = sycl::ext::oneapi;

#define ENTRY_POINT(name)                                                               \
  extern "C" SYCL_EXT_ONEAPI_FUNCTION_PROPERTY((ext::experimental::nd_range_kernel<1>)) \
      INLINED void                                                                      \
      name(betasurf::Job job) {                                                         \
    betasurf::name(ext::this_work_item::get_nd_item<1>(), job);                         \
  }
BETASURF_KERNELS(ENTRY_POINT)
#ifdef BETASURF_FOR_GPU
BETASURF_GPU_KERNELS(ENTRY_POINT)
#else
BETASURF_CPU_KERNELS(ENTRY_POINT)
#endif

#define MESH_ENTRY_POINT(name, Kernel)                                                  \
  extern "C" SYCL_EXT_ONEAPI_FUNCTION_PROPERTY((ext::experimental::nd_range_kernel<1>)) \
      INLINED void                                                                      \
      name(betasurf::mesh::Kernel kernel) {                                             \
    kernel(ext::this_work_item::get_nd_item<1>());                                      \
  }
BETASURF_MESH_KERNELS(MESH_ENTRY_POINT)
