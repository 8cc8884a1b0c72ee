// exp and log to single precision, for the beta kernel. On a CPU, sycl::exp and sycl::log are calls
// that spill every vector register, and their native forms are good to only four digits.
#pragma once

#include "vec3.hpp"

namespace betasurf {

constexpr float kLog2 = 0.69314718056f;

// For positive, normal x. With x = m·2ᵉ and m near 1, log m = 2 atanh((m − 1) / (m + 1)).
DEVICE float inline_log(float x) {
  constexpr int kRootHalfBits = 0x3f3504f3;
  const int bits = sycl::bit_cast<int>(x), exponent = (bits - kRootHalfBits) >> 23;
  const float m = sycl::bit_cast<float>(bits - exponent * (1 << 23));
  const float s = (m - 1) / (m + 1), s2 = s * s;
  return exponent * kLog2 + 2 * s * (1 + s2 * (1.0f / 3 + s2 * (1.0f / 5 + s2 * (1.0f / 7))));
}

// For −87 < x ≤ 0. With x = n·log 2 + r and r small, a Taylor series gives exp r.
DEVICE float inline_exp(float x) {
  const int n = int(x * (1 / kLog2) - 0.5f);
  const float r = x - n * kLog2;
  const float tail = 1.0f / 6 + r * (1.0f / 24 + r * (1.0f / 120 + r * (1.0f / 720)));
  return (1 + r * (1 + r * (0.5f + r * tail))) * sycl::bit_cast<float>((n + 127) << 23);
}

}  // namespace betasurf
