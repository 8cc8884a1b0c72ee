// A C interface to one SYCL queue, for ctypes. A function returns null, or the text of its error.
#include <sstream>

#include "launcher.hpp"

namespace {

struct Session {
  sycl::queue queue;
  Launcher launcher;
};

template <class Action>
const char* guarded(Action action) {
  thread_local std::string message;
  try {
    action();
    return nullptr;
  } catch (const std::exception& error) {
    message = error.what();
    return message.c_str();
  }
}

void rethrow(sycl::exception_list errors) {
  for (const auto& error : errors) std::rethrow_exception(error);
}

}  // namespace

extern "C" {

size_t job_size() { return sizeof(betasurf::Job); }

// One line a device, between tabs: kind, whether it shares the host's memory, compute units, floats
// in a vector register, and name.
const char* list_devices(const char** listing) {
  return guarded([&] {
    namespace info = sycl::info::device;
    static std::string text;
    std::ostringstream lines;
    for (const auto& device : sycl::device::get_devices()) {
      lines << (device.is_gpu() ? "gpu" : "cpu") << '\t'
            << device.get_info<info::host_unified_memory>() << '\t'
            << device.get_info<info::max_compute_units>() << '\t'
            << device.get_info<info::native_vector_width_float>() << '\t'
            << device.get_info<info::name>() << '\n';
    }
    text = lines.str();
    *listing = text.c_str();
  });
}

const char* open_session(size_t device_index, bool for_gpu, const char* source_folder,
                         Session** opened) {
  return guarded([&] {
    const auto device = sycl::device::get_devices().at(device_index);
    sycl::queue queue(sycl::context(device), device, rethrow, sycl::property::queue::in_order());
    *opened = new Session{queue, Launcher(queue, source_folder, for_gpu)};
  });
}

const char* close_session(Session* session) {
  return guarded([&] { delete session; });
}

const char* allocate(Session* session, size_t bytes, void** memory) {
  return guarded([&] {
    constexpr size_t kLine = 64;  // AdaptiveCpp allocates only whole multiples of the alignment
    *memory = sycl::aligned_alloc_device(kLine, (bytes / kLine + 1) * kLine, session->queue);
    if (!*memory) throw std::runtime_error("out of device memory");
  });
}

const char* release(Session* session, void* memory) {
  return guarded([&] {
    session->queue.wait_and_throw();
    sycl::free(memory, session->queue);
  });
}

// With `waits`, returns once this copy, and so everything before it, is done.
const char* copy(Session* session, void* to, const void* from, size_t bytes, bool waits) {
  return guarded([&] {
    sycl::event done = session->queue.memcpy(to, from, bytes);
    if (waits) done.wait_and_throw();
  });
}

const char* launch(Session* session, const char* kernel, size_t groups, size_t group_size,
                   const void* argument, size_t size) {
  return guarded([&] {
    session->launcher.launch(session->queue, kernel, {groups * group_size, group_size},
                             {argument, size});
  });
}
}
