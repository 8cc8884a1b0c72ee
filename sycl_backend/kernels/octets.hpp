// The eight children of a node, or the eight discs of a leaf. A packet spends its vector lanes on
// rays. Plain C++ has no packets and spends them on the eight, so it reads a transposed copy.
#pragma once

#include "surfel.hpp"

namespace betasurf {

#ifdef BETASURF_PLAIN

constexpr int kOctetFloats = 8 * 12;

DEVICE float* octet(const Job& job, int node) { return job.octets + kOctetFloats * node; }

DEVICE Box child_box(const Job& job, int node, int k) {
  const float* at = octet(job, node) + k;
  return {load(at, 8), load(at + 24, 8)};
}

// Only as much of it as `meets` reads.
DEVICE Disc leaf_disc(const Job& job, int leaf, int k) {
  const float* at = octet(job, job.first_leaf + leaf) + k;
  return {load(at, 8), load(at + 24, 8), load(at + 48, 8), load(at + 72, 8)};
}

// Kernel, one item a node or a leaf.
DEVICE void transpose_tree(const Item& item, const Job& job) {
  const int node = item.get_global_id(0), leaf = node - job.first_leaf;
  for (int k = 0; k < 8 && leaf < job.leaf_count; ++k) {
    float* at = octet(job, node) + k;
    if (leaf >= 0) {
      const Disc& disc = job.discs[8 * leaf + k];
      store(at, 8, disc.centre), store(at + 24, 8, disc.normal);
      store(at + 48, 8, disc.axis_u), store(at + 72, 8, disc.axis_v);
    } else if (const int child = 8 * node + 1 + k; child < job.first_leaf + job.leaf_count) {
      store(at, 8, job.boxes[child].centre), store(at + 24, 8, job.boxes[child].half);
    }
  }
}

// A bit for each of eight tests that the ray passes.
template <class Test>
DEVICE uint32_t poll(const Packet&, Test passes) {
  uint32_t bits = 0;
#pragma omp simd reduction(| : bits) simdlen(8)
  for (int k = 0; k < 8; ++k) bits |= uint32_t(passes(k)) << k;
  return bits;
}

#else

DEVICE const Box& child_box(const Job& job, int node, int k) { return job.boxes[8 * node + 1 + k]; }
DEVICE const Disc& leaf_disc(const Job& job, int leaf, int k) { return job.discs[8 * leaf + k]; }

// A bit for each of eight tests that any ray of the packet passes: one vote in place of eight.
template <class Test>
DEVICE uint32_t poll(const Packet& packet, Test passes) {
  uint32_t bits = 0;
#pragma nounroll  // unrolled, it runs out of registers
  for (int k = 0; k < 8; ++k) bits = passes(k) ? bits | 1u << k : bits;
  return packet.unite(bits);
}

#endif

}  // namespace betasurf
