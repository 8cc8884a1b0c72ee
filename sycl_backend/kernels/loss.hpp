// The losses of a fit and their gradients by the image, so that no pixel leaves the device.
#pragma once

#include "direct.hpp"

namespace betasurf {

// A photograph's pixel: its colour, the coverage it asks for, and how much that counts.
enum TargetChannel { kWantedCoverage = 3, kCoverageTrust = 4, kTargetChannels = 5 };

// Planes of the stencil: a pixel's normal loss, and its derivatives by what it reads.
enum StencilPlane { kByLeft, kByRight, kByUp, kByDown, kByOwnNormal, kMisalignment = kByOwnNormal + 3 };

constexpr float kSolid = 0.5f;  // the coverage from which a pixel's mean depth is a surface's

// Kernel, one item a pixel. The normal loss is Σ w (1 − n · N), where N is the normal of the
// mean depth's central differences.
DEVICE void compare_normals(const Item& item, const Job& job) {
  const Shot& shot = job.shot;
  const size_t index = item.get_global_id(0), plane = shot.width * shot.height;
  if (index >= plane) return;
  const int j = int(index) / shot.width, i = int(index) - j * shot.width;
  const float *coverage = job.image + kCoverage * plane + index, *depth = job.image + kDepthSum * plane + index;
  float* stencil = job.stencil + index;
  for (int k = 0; k <= kMisalignment; ++k) stencil[k * plane] = 0;
  if (i == 0 || j == 0 || i == shot.width - 1 || j == shot.height - 1) return;
  const int row = shot.width;
  if (lesser(lesser(coverage[-1], coverage[1]), lesser(coverage[-row], coverage[row])) < kSolid ||
      coverage[0] < kSolid) {
    return;
  }

  const Vec3 middle = shot.corner + float(i) * shot.across + float(j) * shot.down;
  const float left = depth[-1] / coverage[-1], right = depth[1] / coverage[1];
  const float up = depth[-row] / coverage[-row], down = depth[row] / coverage[row];
  const Vec3 rightward = (right - left) * middle + (right + left) * shot.across;
  const Vec3 downward = (down - up) * middle + (down + up) * shot.down;
  const Vec3 area = cross(downward, rightward);
  const float inverse_area = 1 / sycl::sqrt(dot(area, area));
  const Vec3 from_depth = inverse_area * area;
  if (-dot(from_depth, middle) < job.objective.normal_gate) return;

  const Vec3 shown = load(job.image + kNormalSum * plane + index, plane);
  const float agreement = dot(shown, from_depth);
  const Vec3 d_area = inverse_area * (agreement * from_depth - shown);
  const Vec3 d_rightward = cross(d_area, downward), d_downward = cross(rightward, d_area);
  stencil[kByLeft * plane] = -dot(d_rightward, middle - shot.across);
  stencil[kByRight * plane] = dot(d_rightward, middle + shot.across);
  stencil[kByUp * plane] = -dot(d_downward, middle - shot.down);
  stencil[kByDown * plane] = dot(d_downward, middle + shot.down);
  store(stencil + kByOwnNormal * plane, plane, splat(0) - from_depth);
  stencil[kMisalignment * plane] = coverage[0] - agreement;
}

struct Penalty {
  float value, slope;
};

// A clipped photograph only says that the true value is at least what it shows.
DEVICE Penalty colour_penalty(const Objective& weights, float rendered, float wanted) {
  const bool clipped = (wanted >= weights.white_level) & (rendered > wanted);
  const float error = clipped ? 0 : rendered - wanted;
  const float smooth = sycl::sqrt(error * error + weights.smoothing * weights.smoothing);
  return {weights.absolute * (smooth - weights.smoothing) + 0.5f * weights.squared * error * error,
          weights.absolute * error / smooth + weights.squared * error};
}

DEVICE float score_pixel(const Job& job, size_t index) {
  const Objective& weights = job.objective;
  const size_t row = job.shot.width, plane = row * job.shot.height;
  const int j = int(index) / job.shot.width, i = int(index) - j * job.shot.width;
  const float* target =
      job.target + kTargetChannels * size_t(weights.first + i * weights.column_step + j * weights.row_step);
  const float* stencil = job.stencil + index;
  const Channels shown = load_channels(job.image + index, plane);

  const Penalty red = colour_penalty(weights, shown.colour.x, target[0]);
  const Penalty green = colour_penalty(weights, shown.colour.y, target[1]);
  const Penalty blue = colour_penalty(weights, shown.colour.z, target[2]);
  const float gap = shown.coverage - target[kWantedCoverage];
  const float gap_weight = weights.coverage * target[kCoverageTrust];

  // The border has no normal loss, so a read that wraps around a row's end finds zero.
  float d_mean_depth = 0;
  if (index >= 1) d_mean_depth += stencil[kByRight * plane - 1];
  if (index >= row) d_mean_depth += stencil[kByDown * plane - row];
  if (index + 1 < plane) d_mean_depth += stencil[kByLeft * plane + 1];
  if (index + row < plane) d_mean_depth += stencil[kByUp * plane + row];
  const float solid = greater(shown.coverage, kSolid);
  const Vec3 by_own_normal = load(stencil + kByOwnNormal * plane, plane);

  Channels d{};
  d.colour = {red.slope, green.slope, blue.slope};
  d.depth = weights.normal * d_mean_depth / solid;
  d.normal = weights.normal * by_own_normal;
  d.coverage = 2 * gap_weight * gap - d.depth * shown.depth / solid +
               weights.normal * dot(by_own_normal, by_own_normal);
  d.distortion = weights.distortion;
  d.thickness = weights.thickness;
  d.opacity_prior = weights.opacity;
  store_channels(job.d_image + index, plane, d);
  return red.value + green.value + blue.value + gap_weight * gap * gap +
         weights.normal * stencil[kMisalignment * plane] + weights.distortion * shown.distortion +
         weights.thickness * shown.thickness + weights.opacity * shown.opacity_prior;
}

// Kernel. Each item leaves the sum of its pixels' losses.
DEVICE void score(const Item& item, const Job& job) {
  const size_t plane = job.shot.width * job.shot.height, items = item.get_global_range(0);
  float total = 0;
  for (size_t first = 0; first < plane; first += items) {
    const size_t index = first + item.get_global_id(0);
    if (index < plane) total += score_pixel(job, index);
  }
  job.losses[item.get_global_id(0)] = total;
}

}  // namespace betasurf
