// Neighbouring rays travel together as a packet: one sub-group, of whatever size the device likes.
// A packet makes every branch as one, so a surfel is loaded once for all its rays and their
// gradients are summed before they reach memory. A ray with nothing to do rides along, masked.
#pragma once

#include "job.hpp"

namespace betasurf {

using Item = sycl::nd_item<1>;

#if defined(BETASURF_PLAIN)
constexpr bool kAlwaysLone = true;
#elif defined(ACPP_VERSION_MAJOR) && ACPP_VERSION_MAJOR < 25
constexpr bool kAlwaysLone = true;  // these releases' generic target has no sub-group collectives
#else
constexpr bool kAlwaysLone = false;
#endif

template <class T>
using Atomic = sycl::atomic_ref<T, sycl::memory_order::relaxed, sycl::memory_scope::device,
                                sycl::access::address_space::global_space>;

struct Packet {
  Item item;
  bool lone = false;  // each ray is a packet of its own; a constant in any one kernel
  mutable int leaves_tested = 0;

  DEVICE sycl::sub_group rays() const { return item.get_sub_group(); }
  DEVICE bool any(bool vote) const {
    return kAlwaysLone || lone ? vote : sycl::any_of_group(rays(), vote);
  }
  DEVICE uint32_t unite(uint32_t bits) const {
    if (kAlwaysLone || lone) return bits;
    // The broadcast tells Intel's CPU compiler that the result is uniform, which spares it gathers.
    return first(sycl::reduce_over_group(rays(), bits, sycl::bit_or<uint32_t>()));
  }
  DEVICE int most(int value) const {
    if (kAlwaysLone || lone) return value;
    return sycl::reduce_over_group(rays(), value, sycl::maximum<int>());
  }
  // The value of the lane whose number differs from this one's in one bit.
  DEVICE float partners(float value, int bit) const {
    return kAlwaysLone || lone ? value : sycl::permute_group_by_xor(rays(), value, bit);
  }
  // By halves: a CPU's own reduction of floats adds the lanes one after another.
  DEVICE float sum(float value) const {
#pragma unroll
    for (size_t bit = 1; bit < 64; bit *= 2) {
      if (bit < width()) value += partners(value, bit);
    }
    return first(value);
  }
  template <class T>
  DEVICE T first(T value) const {
    return kAlwaysLone || lone ? value : sycl::group_broadcast(rays(), value);
  }
  DEVICE size_t width() const { return kAlwaysLone || lone ? 1 : rays().get_max_local_range()[0]; }
  DEVICE size_t lane() const { return kAlwaysLone || lone ? 0 : rays().get_local_linear_id(); }
  DEVICE bool leads() const { return lane() == 0; }
  DEVICE bool fills_work_group() const { return width() >= item.get_local_range(0); }
};

struct Ray {
  Vec3 origin, direction;
};

struct Pixel {
  int index;
  size_t turn;  // its place in the order of dealing, which pixels past the border have too
  bool exists;
  float column, row;
  Ray ray;
};

// Deals the image out to the work-groups in blocks, the same way on every launch. A work-group's
// size is a power of two up to 64, and its rays follow a Z curve, so any run of them is compact.
template <class Visit>
DEVICE void for_each_pixel(const Item& item, const RayGrid& grid, Visit visit) {
  const auto even_bits = [](int bits)
                             INLINED { return (bits & 1) | (bits >> 1 & 2) | (bits >> 2 & 4); };
  const int lane = item.get_local_id(0), last_lane = item.get_local_range(0) - 1;
  const int block_width = even_bits(last_lane) + 1, block_height = even_bits(last_lane >> 1) + 1;
  const int columns = (grid.width + block_width - 1) / block_width;
  const int blocks = columns * ((grid.height + block_height - 1) / block_height);
  constexpr int kRun = kAlwaysLone ? 32 : 1;  // threads that took turns would share cache lines
  const int others = kRun * (item.get_group_range(0) - 1);
  for (int block = kRun * item.get_group(0); block < blocks;
       block += 1 + ((block + 1) % kRun ? 0 : others)) {
    const int i = block % columns * block_width + even_bits(lane);
    const int j = block / columns * block_height + even_bits(lane >> 1);
    const bool exists = (i < grid.width) & (j < grid.height);
    const Vec3 direction = grid.corner + float(i) * grid.across + float(j) * grid.down;
    visit(Pixel{exists ? j * grid.width + i : 0,
                block * item.get_local_range(0) + item.get_local_id(0),
                exists,
                float(i),
                float(j),
                {grid.origin, direction}});
  }
}

}  // namespace betasurf
