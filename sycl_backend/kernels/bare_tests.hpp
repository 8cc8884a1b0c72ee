// A yardstick for `direct`: its ray–surfel tests, with no tree, votes, tape or shading.
#pragma once

#include "direct.hpp"

namespace betasurf {

// Kernel. Tests as many discs as the latest `direct` did. Leaving the count of those met keeps the
// compiler from dropping the loop.
DEVICE void bare_tests(const Item& item, const Job& job) {
  const Packet packet{item};
  const RayGrid& grid = job.grid;
  const Ray ray = {grid.origin, grid.corner + float(item.get_local_id(0)) * grid.across};
  const Span span = {kNearPlane, kFar, grid.clearance};
  int met = 0, leaf = 0;
  for (int left = packet.first(job.leaves_tested[item.get_global_id(0)]); left > 0; --left) {
    const Disc* discs = job.discs + 8 * packet.first(leaf);
#pragma nounroll  // as in `poll`
    for (int k = 0; k < 8; ++k) met += meets(discs[k], ray, span);
    leaf = leaf + 1 < job.leaf_count ? leaf + 1 : 0;
  }
  job.losses[item.get_global_id(0)] = met;
}

}  // namespace betasurf
