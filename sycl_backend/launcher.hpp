// The one place that depends on how the kernels are compiled.
#pragma once

#include <map>
#include <stdexcept>
#include <string>

#include "argument.hpp"

#ifdef BETASURF_RUNTIME_COMPILER
#include "kernels/job.hpp"

// The host compiler knows nothing of SYCL, so Intel's runtime compiles entry_points.cpp.
class Launcher {
 public:
  Launcher(sycl::queue& queue, const std::string& folder, bool for_gpu)
      : bundle_(build(queue, folder, for_gpu)) {}

  void launch(sycl::queue& queue, const std::string& name, sycl::nd_range<1> range,
              Argument argument) {
    auto found = kernels_.find(name);
    if (found == kernels_.end()) {
      found = kernels_.emplace(name, bundle_.ext_oneapi_get_kernel(name)).first;
    }
    queue.submit([&](sycl::handler& handler) {
      handler.set_arg(
          0, sycl::ext::oneapi::experimental::raw_kernel_arg(argument.bytes, argument.size));
      handler.parallel_for(range, found->second);
    });
  }

 private:
  using Bundle = sycl::kernel_bundle<sycl::bundle_state::executable>;

  static Bundle build(sycl::queue& queue, const std::string& folder, bool for_gpu) {
    namespace ext = sycl::ext::oneapi::experimental;
    auto source = ext::create_kernel_bundle_from_source(
        queue.get_context(), ext::source_language::sycl, "#include \"entry_points.cpp\"\n");
    std::vector<std::string> options = {"-I" + folder, "-ffp-contract=fast"};
    if (for_gpu) options.push_back("-DBETASURF_FOR_GPU");
    return ext::build(source, {queue.get_device()}, ext::properties{ext::build_options{options}});
  }

  Bundle bundle_;
  std::map<std::string, sycl::kernel> kernels_;
};

#else
#include "kernels/kernels.hpp"

// A SYCL compiler builds the kernels along with this file.
class Launcher {
 public:
  Launcher(sycl::queue&, const std::string&, bool) {}

  void launch(sycl::queue& queue, const std::string& name, sycl::nd_range<1> range,
              Argument argument) {
#define LAUNCH_IF_NAMED(kernel)                                                             \
  if (name == #kernel) {                                                                    \
    const auto job = argument.as<betasurf::Job>();                                          \
    queue.parallel_for(range, [=](sycl::nd_item<1> item) { betasurf::kernel(item, job); }); \
    return;                                                                                 \
  }
#define LAUNCH_ON_MESH_IF_NAMED(kernel, Kernel)                       \
  if (name == #kernel) {                                              \
    queue.parallel_for(range, argument.as<betasurf::mesh::Kernel>()); \
    return;                                                           \
  }
    BETASURF_MESH_KERNELS(LAUNCH_ON_MESH_IF_NAMED)
    BETASURF_KERNELS(LAUNCH_IF_NAMED)
    BETASURF_CPU_KERNELS(LAUNCH_IF_NAMED)
    BETASURF_GPU_KERNELS(LAUNCH_IF_NAMED)
    throw std::invalid_argument("no kernel is named " + name);
  }
};
#endif
