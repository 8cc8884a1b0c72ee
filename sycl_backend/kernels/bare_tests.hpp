// A yardstick for `direct`: its ray–surfel tests, with no tree, votes, tape or shading.
#pragma once

#include "direct.hpp"

namespace betasurf {

// Kernel. Tests as many discs as the latest `direct` did. Leaving the count of those met keeps the
// compiler from dropping the loop.
DEVICE void bare_tests(const Item& item, const Job& job) {
  const Packet packet{item};
  const Shot& shot = job.shot;
  const Ray ray = {shot.origin, shot.corner + float(item.get_local_id(0)) * shot.across};
  const Span span = {kNearPlane, kFar, shot.clearance};
  const int slots = 8 * job.leaf_count;
  float met = 0;
  for (int left = 8 * packet.first(job.leaves_tested[item.get_global_id(0)]); left > 0;
       left -= slots) {
    for (int slot = sycl::min(left, slots) - 1; slot >= 0; --slot) {
      met += meets(job.discs[slot], ray, span);
    }
  }
  job.losses[item.get_global_id(0)] = met;
}

}  // namespace betasurf
