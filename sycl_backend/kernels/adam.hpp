// A step down the gradient, so that the surfels and Adam's memory never leave the device.
#pragma once

#include "surfel.hpp"

namespace betasurf {

constexpr float kMomentum = 0.9f, kEpsilon = 1e-12f;
constexpr float kLeastScale = 1e-4f, kMostScale = 0.25f, kMostBeta = 2, kUnbounded = 1e3f;
constexpr int kNeighbours = 8;
constexpr float kPaintStep = 0.2f;     // albedos that differ by a larger share barely even out
constexpr float kDarkPaint = 0.02f;    // added to each, so that black has shares too
constexpr float kNearlyWhite = 0.85f;  // a lighter albedo stands in for bounced light

// Rows of the memory. The tally is the sum and the count of the pulls along a surfel's own plane.
enum MemoryRow { kFirstMoment = 0, kSecondMoment = kParameters, kTally = 2 * kParameters };

// Rows of the motion: a centre's own step, the mean of its neighbours', and the albedo's way to
// theirs.
enum MotionRow { kOwnMotion = 0, kNearbyMotion = 3, kAlbedoMotion = 6 };

DEVICE bool is_finite(float value) { return (sycl::bit_cast<int>(value) >> 23 & 255) != 255; }

// Updates the moments of one parameter, and returns its step at a rate of 1.
DEVICE float adam_step(const Job& job, int row, size_t surfel) {
  const size_t count = job.surfel_count;
  const float slope = job.d_parameters[row * count + surfel];
  float& first = job.memory[(kFirstMoment + row) * count + surfel];
  float& second = job.memory[(kSecondMoment + row) * count + surfel];
  first += (1 - kMomentum) * (slope - first);
  second += (1 - job.descent.memory) * (slope * slope - second);
  return -first / job.descent.first_bias /
         (sycl::sqrt(second / job.descent.second_bias) + kEpsilon);
}

DEVICE void shift(const Job& job, int row, size_t surfel, float step, float least, float most) {
  float& value = job.parameters[row * size_t(job.surfel_count) + surfel];
  value = lesser(greater(value + step, least), most);
}

DEVICE void tally_pull(const Job& job, size_t surfel) {
  const size_t count = job.surfel_count;
  const Vec3 pull = load(job.d_parameters + kPosition * count + surfel, count);
  const float off_plane = dot(pull, load_rotation(job.parameters + surfel, count)({0, 0, 1}));
  float* tally = job.memory + kTally * count + surfel;
  tally[0] += sycl::sqrt(greater(dot(pull, pull) - off_plane * off_plane, 0));
  tally[count] += dot(pull, pull) > 0 ? 1 : 0;
}

// Kernel, one item a surfel. Moves all but the centre, which waits for its neighbours.
DEVICE void adam(const Item& item, const Job& job) {
  const size_t surfel = item.get_global_id(0), count = job.surfel_count;
  if (surfel >= count) return;
  float slopes = 0;
  for (int row = 0; row < kParameters; ++row) slopes += job.d_parameters[row * count + surfel];
  if (!is_finite(slopes)) job.loss_parts[0] = slopes;
  tally_pull(job, surfel);

  const Descent& rates = job.descent;
  const auto move = [&](int row, float rate, float least, float most) INLINED {
    shift(job, row, surfel, rate * adam_step(job, row, surfel), least, most);
  };
  const float* own = job.parameters + surfel;
  const float lightness = sum(load(own + kAlbedo * count, count)) / 3 + rates.mean_lightness / 2;
  for (int k = 0; k < 3; ++k) {
    job.motion[(kOwnMotion + k) * count + surfel] = adam_step(job, kPosition + k, surfel);
    move(kAlbedo + k, rates.albedo * (rates.relative ? lightness : 1), 0, rates.most_albedo);
  }
  for (int k = 0; k < 4; ++k) move(kRotation + k, rates.rotation, -kUnbounded, kUnbounded);
  for (int row = kScale; row < kScale + 2; ++row) {
    move(row, rates.scale * (rates.relative ? own[row * count] : 1), kLeastScale, kMostScale);
  }
  move(kOpacity, rates.opacity, 0, 1);
  move(kBeta, rates.beta, rates.least_beta, kMostBeta);
}

DEVICE Vec3 mean_of_neighbours(const Job& job, MotionRow row, size_t surfel) {
  const size_t count = job.surfel_count;
  Vec3 total{};
  for (int k = 0; k < kNeighbours; ++k) {
    total += load(job.motion + row * count + job.neighbours[k * count + surfel], count);
  }
  return (1.0f / kNeighbours) * total;
}

// From a surfel's albedo to the mean of those around that are like it.
DEVICE Vec3 toward_like_albedo(const Job& job, size_t surfel) {
  const size_t count = job.surfel_count;
  const float* albedos = job.parameters + kAlbedo * count;
  const Vec3 own = load(albedos + surfel, count);
  Vec3 total{};
  float weights = 1;
  for (int k = 0; k < kNeighbours; ++k) {
    const Vec3 other = load(albedos + job.neighbours[k * count + surfel], count);
    const Vec3 change = other - own, level = 0.5f * (other + own) + splat(kDarkPaint);
    const Vec3 share{change.x / level.x, change.y / level.y, change.z / level.z};
    const float likeness = 1 / (1 + dot(share, share) / (3 * kPaintStep * kPaintStep));
    total += likeness * likeness * change;
    weights += likeness * likeness;
  }
  const float plausible = lesser(greater((1 - sum(own) / 3) / (1 - kNearlyWhite), 0), 1.0f);
  return (plausible / weights) * total;
}

// Kernel, one item a surfel.
DEVICE void share_motion(const Item& item, const Job& job) {
  const size_t surfel = item.get_global_id(0), count = job.surfel_count;
  if (surfel >= count) return;
  const Vec3 nearby = mean_of_neighbours(job, kOwnMotion, surfel);
  store(job.motion + kNearbyMotion * count + surfel, count, nearby);
  store(job.motion + kAlbedoMotion * count + surfel, count, toward_like_albedo(job, surfel));
}

// Kernel, one item a surfel. Moving with its neighbours' neighbours, a centre shifts a whole patch.
DEVICE void follow_neighbours(const Item& item, const Job& job) {
  const size_t surfel = item.get_global_id(0), count = job.surfel_count;
  if (surfel >= count) return;
  const Vec3 shared = job.descent.shared_motion * mean_of_neighbours(job, kNearbyMotion, surfel);
  const Vec3 step = load(job.motion + kOwnMotion * count + surfel, count) + shared;
  float* centre = job.parameters + kPosition * count + surfel;
  const Vec3 moved = load(centre, count) + job.descent.position * step;
  store(centre, count, lesser(greater(moved, splat(-kUnbounded)), splat(kUnbounded)));

  float* albedo = job.parameters + kAlbedo * count + surfel;
  const Vec3 evened =
      job.descent.evening * load(job.motion + kAlbedoMotion * count + surfel, count);
  store(albedo, count, load(albedo, count) + evened);
}

}  // namespace betasurf
