// The part of SYCL that the kernels use, in plain C++. Each item is a sub-group of its own.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <functional>

#define BETASURF_PLAIN

using std::size_t;

namespace sycl {

using std::atan2, std::bit_or, std::clamp, std::cos, std::exp, std::log, std::max, std::min;
using std::sin, std::sqrt;

template <class To, class From>
To bit_cast(From value) {
  To result;
  __builtin_memcpy(&result, &value, sizeof result);
  return result;
}

struct sub_group {
  std::array<size_t, 1> get_max_local_range() const { return {1}; }
  size_t get_local_linear_id() const { return 0; }
};

template <int>
struct nd_item {
  size_t group, groups, local, group_size;

  size_t get_group(int) const { return group; }
  size_t get_group_range(int) const { return groups; }
  size_t get_local_id(int) const { return local; }
  size_t get_local_range(int) const { return group_size; }
  size_t get_global_id(int) const { return group * group_size + local; }
  size_t get_global_range(int) const { return groups * group_size; }
  sub_group get_sub_group() const { return {}; }
};

template <class T>
struct maximum {};

inline bool any_of_group(sub_group, bool vote) { return vote; }

template <class T, class... Ignored>
T group_broadcast(sub_group, T value, Ignored...) {
  return value;
}

template <class T, class Operation>
T reduce_over_group(sub_group, T value, Operation) {
  return value;
}

inline float permute_group_by_xor(sub_group, float value, int) { return value; }

enum class memory_order { relaxed };
enum class memory_scope { device };
namespace access {
enum class address_space { global_space };
}

template <class T, memory_order, memory_scope, access::address_space>
struct atomic_ref {
  T& value;

  explicit atomic_ref(T& value) : value(value) {}

  T fetch_add(T step) const {
    T old, sum;
    __atomic_load(&value, &old, __ATOMIC_RELAXED);
    do sum = old + step;
    while (
        !__atomic_compare_exchange(&value, &old, &sum, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return old;
  }
};

}  // namespace sycl
