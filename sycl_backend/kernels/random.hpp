// Counter-based random numbers: a pure function of a key, so a path can be replayed.
#pragma once

#include "vec3.hpp"

namespace betasurf {

// The key of `key`'s stream number `counter`. The mixer is MurmurHash3's finaliser.
DEVICE uint32_t branch(uint32_t key, uint32_t counter) {
  uint32_t bits = key + 0x9e3779b9u * (counter + 1);
  bits = (bits ^ bits >> 16) * 0x85ebca6bu;
  bits = (bits ^ bits >> 13) * 0xc2b2ae35u;
  return bits ^ bits >> 16;
}

// Strictly between 0 and 1.
DEVICE float uniform(uint32_t key, uint32_t counter) {
  return (float(int(branch(key, counter) >> 9)) + 0.5f) / (1 << 23);
}

// A point on the unit sphere, added to the normal, gives a cosine-weighted direction.
DEVICE Vec3 cosine_direction(Vec3 normal, uint32_t key) {
  const float z = 1 - 2 * uniform(key, 0), angle = 2 * kPi * uniform(key, 1);
  const float radius = sycl::sqrt(1 - z * z);
  const Vec3 direction = normal + Vec3{radius * sycl::cos(angle), radius * sycl::sin(angle), z};
  return (1 / sycl::sqrt(dot(direction, direction) + 1e-12f)) * direction;
}

}  // namespace betasurf
