// The source that Intel's run-time compiler is given: each kernel as a free function.
#include "kernels/kernels.hpp"

namespace ext = sycl::ext::oneapi;

// With the work-group's size known, a CPU needs no mask for a ragged last sub-group.
#define ENTRY_POINT(name, group_size)                                                          \
  extern "C" SYCL_EXT_ONEAPI_FUNCTION_PROPERTY((ext::experimental::nd_range_kernel<1>))        \
      SYCL_EXT_ONEAPI_FUNCTION_PROPERTY((ext::experimental::work_group_size<group_size>))      \
          SYCL_EXT_ONEAPI_FUNCTION_PROPERTY((ext::experimental::sub_group_size<8>)) INLINED void name(betasurf::Job job) {                                               \
    betasurf::name(ext::this_work_item::get_nd_item<1>(), job);                                \
  }
BETASURF_KERNELS(ENTRY_POINT)
