// Three plain floats. Unlike sycl::float3 they never occupy a vector register of their own, which
// leaves a CPU's vector lanes to the rays.
#pragma once

#include <sycl/sycl.hpp>

// A call that is left standing puts its arguments in memory, where a CPU must gather them.
#define INLINED __attribute__((always_inline))
#define DEVICE inline INLINED

namespace betasurf {

constexpr float kPi = 3.14159265358979f;
constexpr float kFar = 1e18f;

struct Vec3 {
  float x, y, z;
};

DEVICE Vec3 operator+(Vec3 a, Vec3 b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
DEVICE Vec3 operator-(Vec3 a, Vec3 b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
DEVICE Vec3 operator*(Vec3 a, Vec3 b) { return {a.x * b.x, a.y * b.y, a.z * b.z}; }
DEVICE Vec3 operator/(Vec3 a, Vec3 b) { return {a.x / b.x, a.y / b.y, a.z / b.z}; }
DEVICE Vec3 operator*(float s, Vec3 a) { return {s * a.x, s * a.y, s * a.z}; }
DEVICE void operator+=(Vec3& a, Vec3 b) { a = a + b; }
DEVICE void operator-=(Vec3& a, Vec3 b) { a = a - b; }

// One instruction each, where fmin and fmax spend several more on NaNs.
DEVICE float lesser(float a, float b) { return a < b ? a : b; }
DEVICE float greater(float a, float b) { return a > b ? a : b; }
DEVICE float magnitude(float a) { return __builtin_fabsf(a); }

DEVICE Vec3 splat(float s) { return {s, s, s}; }
DEVICE Vec3 lesser(Vec3 a, Vec3 b) {
  return {lesser(a.x, b.x), lesser(a.y, b.y), lesser(a.z, b.z)};
}
DEVICE Vec3 greater(Vec3 a, Vec3 b) {
  return {greater(a.x, b.x), greater(a.y, b.y), greater(a.z, b.z)};
}
DEVICE Vec3 magnitude(Vec3 a) { return {magnitude(a.x), magnitude(a.y), magnitude(a.z)}; }
DEVICE float sum(Vec3 a) { return a.x + a.y + a.z; }
DEVICE float dot(Vec3 a, Vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
DEVICE Vec3 cross(Vec3 a, Vec3 b) {
  return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

// Vectors whose components lie `stride` floats apart.
DEVICE Vec3 load(const float* at, size_t stride) { return {at[0], at[stride], at[2 * stride]}; }
DEVICE void store(float* at, size_t stride, Vec3 a) {
  at[0] = a.x;
  at[stride] = a.y;
  at[2 * stride] = a.z;
}

}  // namespace betasurf
