// A complete 8-ary tree with no pointers: node n has children 8n + 1 … 8n + 8, and each leaf holds
// eight consecutive discs. The host chooses the discs' order; the boxes are refitted every step.
#pragma once

#include "octets.hpp"

namespace betasurf {

struct Bounds {
  Vec3 low = splat(kFar), high = splat(-kFar);

  DEVICE void include(const Box& box) {
    low = lesser(low, box.centre - box.half);
    high = greater(high, box.centre + box.half);
  }
  DEVICE Box box() const { return {0.5f * (low + high), 0.5f * (high - low)}; }
};

DEVICE Box box_around(const Disc& disc) {
  if (disc.opacity == 0) return Bounds{}.box();
  const Vec3 u = (1 / dot(disc.axis_u, disc.axis_u)) * disc.axis_u;
  const Vec3 v = (1 / dot(disc.axis_v, disc.axis_v)) * disc.axis_v;
  const Vec3 squared = u * u + v * v;
  const Vec3 half = {sycl::sqrt(squared.x), sycl::sqrt(squared.y), sycl::sqrt(squared.z)};
  return {disc.centre, half + splat(1e-4f)};  // the margin covers the slab test's rounding
}

// Kernel, one item a leaf.
DEVICE void fit_leaves(const Item& item, const Job& job) {
  const int leaf = item.get_global_id(0);
  if (leaf >= job.leaf_count) return;
  Bounds bounds;
  for (int k = 0; k < 8; ++k) bounds.include(box_around(job.discs[8 * leaf + k]));
  job.boxes[job.first_leaf + leaf] = bounds.box();
}

// Kernel, one item an inner node. Each reads its leaves, not its children, so one launch does all.
DEVICE void fit_nodes(const Item& item, const Job& job) {
  const int node = item.get_global_id(0);
  if (node >= job.first_leaf) return;
  int begin = node, end = node + 1;
  while (begin < job.first_leaf) begin = 8 * begin + 1, end = 8 * end + 1;
  Bounds bounds;
  for (int leaf = begin; leaf < sycl::min(end, job.first_leaf + job.leaf_count); ++leaf) {
    bounds.include(job.boxes[leaf]);
  }
  job.boxes[node] = bounds.box();
}

DEVICE float safe_inverse(float a) { return 1 / (magnitude(a) > 1e-12f ? a : 1e-12f); }

DEVICE bool enters(const Box& box, Vec3 origin, Vec3 inverse, const Span& span) {
  const Vec3 middle = box.centre * inverse - origin * inverse,
             spread = box.half * magnitude(inverse);
  const Vec3 in = middle - spread, out = middle + spread;
  return greater(greater(in.x, in.y), greater(in.z, span.near)) <=
         lesser(lesser(out.x, out.y), lesser(out.z, span.far));
}

// Read from a float's exponent: Intel's CPU compiler takes any ctz to differ between lanes.
DEVICE int lowest_bit(uint32_t bits) {
#ifdef BETASURF_PLAIN
  return __builtin_ctz(bits);
#else
  return (sycl::bit_cast<int>(float(int(bits & -bits))) >> 23) - 127;
#endif
}

DEVICE int nearest_child(const Box* children, uint32_t pending, Vec3 heading) {
  if (kAlwaysLone && (pending & (pending - 1)) == 0) return lowest_bit(pending);
  int nearest = 0;
  float least = kFar;
  for (; pending; pending &= pending - 1) {
    const float distance = dot(children[lowest_bit(pending)].centre, heading);
    if (distance < least) least = distance, nearest = lowest_bit(pending);
  }
  return nearest;
}

enum class Order { kAny, kNearFirst };

// Calls `visit(slot)` for each disc that a ray of the packet meets. `visit` may shorten `span`.
template <Order kOrder, class Visit>
DEVICE void traverse(const Packet& packet, const Job& job, const Ray& ray, const Span& span,
                     Visit visit) {
  const Vec3 d = ray.direction;
  const Vec3 inverse = {safe_inverse(d.x), safe_inverse(d.y), safe_inverse(d.z)};
  const Vec3 heading = {packet.first(d.x), packet.first(d.y), packet.first(d.z)};
  int node = 0;
  uint64_t trail = 0;  // the children still to visit, a byte for each level
  while (true) {
    if (node < job.first_leaf) {
      trail = trail << 8 | poll(packet, [&](int k) INLINED {
                return enters(child_box(job, node, k), ray.origin, inverse, span);
              });
    } else {
      const int leaf = node - job.first_leaf;
      uint32_t met =
          poll(packet, [&](int k) INLINED { return meets(leaf_disc(job, leaf, k), ray, span); });
      ++packet.leaves_tested;
      for (; met; met &= met - 1) visit(8 * leaf + lowest_bit(met));
      node = (node - 1) >> 3;
    }
    if (trail == 0) return;
    for (; (trail & 255) == 0; trail >>= 8) node = (node - 1) >> 3;
    const int child =
        kOrder == Order::kAny
            ? lowest_bit(trail & 255)
            : packet.first(nearest_child(job.boxes + 8 * node + 1, trail & 255, heading));
    trail ^= 1u << child;
    node = 8 * node + 1 + child;
  }
}

}  // namespace betasurf
