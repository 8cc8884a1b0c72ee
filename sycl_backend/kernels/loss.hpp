// The losses of a fit and their gradients by the image, so that no pixel leaves the device.
#pragma once

#include "direct.hpp"

namespace betasurf {

// A photograph's pixel: its colour, the coverage it asks for, and how much that counts. A negative
// trust marks a pixel that says nothing of the object, not even by its colour. Then the depth
// that stereo asks for, and how much that counts.
enum TargetChannel {
  kWantedCoverage = 3,
  kCoverageTrust,
  kWantedDepth,
  kDepthTrust,
  kTargetChannels
};

// Planes of the stencil: a pixel's normal loss, and its derivatives by what it reads.
enum StencilPlane {
  kByLeft,
  kByRight,
  kByUp,
  kByDown,
  kByOwnNormal,
  kMisalignment = kByOwnNormal + 3
};

constexpr float kDepthNoise = 0.004f;  // beyond it, the pull to a wanted depth levels off
constexpr float kLargeError = 0.12f;  // the inward push levels off here, or it would feed on itself
constexpr float kSolid = 0.5f;        // the coverage from which a pixel's mean depth is a surface's
constexpr float kUnlitWeight = 0.05f;
constexpr int kSteeringCells = 80;

// Deals out the rows to the work-groups. Whole runs of pixels take a path of their own, since a
// masked store costs a CPU ten plain ones.
template <class Visit>
DEVICE void for_each_row(const Item& item, const RayGrid& grid, Visit visit) {
  const int lanes = item.get_local_range(0), lane = item.get_local_id(0);
  for (int j = item.get_group(0); j < grid.height; j += item.get_group_range(0)) {
    const size_t row_start = j * grid.width;
    int i = 0;
    for (; i + lanes <= grid.width; i += lanes)
      visit(i + lane, j, row_start + i + item.get_local_id(0));
    if (i + lane < grid.width) visit(i + lane, j, row_start + i + item.get_local_id(0));
  }
}

// The normal loss is Σ w (1 − n · N), where N is the normal of the mean depth's central
// differences, where that has no edge. A read past the border lands in a neighbouring plane, and is
// discarded.
DEVICE void compare_pixel_normals(const Job& job, int i, int j, size_t index) {
  const RayGrid& grid = job.grid;
  const ptrdiff_t row = grid.width, plane = row * grid.height;
  const float* coverage = job.image + kCoverage * plane + index;
  const float* depth = job.image + kDepthSum * plane + index;
  const float thinnest = lesser(lesser(lesser(coverage[-1], coverage[1]), coverage[0]),
                                lesser(coverage[-row], coverage[row]));
  const bool solid =
      (i > 0) & (j > 0) & (i < grid.width - 1) & (j < grid.height - 1) & (thinnest >= kSolid);
  float* stencil = job.stencil + index;
  if (kAlwaysLone && !solid) {  // most of a window is empty, and a lone ray is free to skip it
    for (int k = 0; k <= kMisalignment; ++k) stencil[k * plane] = 0;
    return;
  }
  const auto mean_depth = [&](ptrdiff_t step) INLINED {
    const float mean = depth[step] / greater(coverage[step], kSolid);
    return solid ? mean : 1;
  };

  const Vec3 middle = grid.corner + float(i) * grid.across + float(j) * grid.down;
  const float left = mean_depth(-1), right = mean_depth(1), up = mean_depth(-row),
              down = mean_depth(row);
  const Vec3 rightward = (right - left) * middle + (right + left) * grid.across;
  const Vec3 downward = (down - up) * middle + (down + up) * grid.down;
  const Vec3 area = cross(downward, rightward);
  const float length = sycl::sqrt(dot(area, area));
  const float own = mean_depth(0), most_bend = job.objective.normal_bend * own;
  const float bend = greater(magnitude(left + right - 2 * own), magnitude(up + down - 2 * own));
  const bool counts =
      solid & (bend <= most_bend) & (-dot(area, middle) >= job.objective.normal_gate * length);
  const float inverse_area = counts ? 1 / length : 0;
  const Vec3 from_depth = inverse_area * area;

  const Vec3 shown = load(job.image + kNormalSum * plane + index, plane);
  const float agreement = dot(shown, from_depth), misalignment = coverage[0] - agreement;
  const Vec3 d_area = inverse_area * (agreement * from_depth - shown);
  const Vec3 d_rightward = cross(d_area, downward), d_downward = cross(rightward, d_area);
  stencil[kByLeft * plane] = -dot(d_rightward, middle - grid.across);
  stencil[kByRight * plane] = dot(d_rightward, middle + grid.across);
  stencil[kByUp * plane] = -dot(d_downward, middle - grid.down);
  stencil[kByDown * plane] = dot(d_downward, middle + grid.down);
  store(stencil + kByOwnNormal * plane, plane, -1 * from_depth);
  stencil[kMisalignment * plane] = counts ? misalignment : 0;
}

// Kernel.
DEVICE void compare_normals(const Item& item, const Job& job) {
  for_each_row(item, job.grid, [&](int i, int j, size_t index) INLINED {
    compare_pixel_normals(job, i, j, index);
  });
}

struct Penalty {
  float error, value, slope;
};

// A clipped photograph only says that the true value is at least what it shows.
DEVICE Penalty colour_penalty(const Objective& weights, float rendered, float wanted,
                              bool ignored) {
  const bool clipped = (wanted >= weights.white_level) & (rendered > wanted);
  const float error = clipped | ignored ? 0 : rendered - wanted;
  const float smooth = sycl::sqrt(error * error + weights.smoothing * weights.smoothing);
  return {error,
          weights.absolute * (smooth - weights.smoothing) + 0.5f * weights.squared * error * error,
          weights.absolute * error / smooth + weights.squared * error};
}

// A black pixel says little against a surface that would be black too. This weight has no gradient.
DEVICE float how_lit(const Channels& shown, float lit_from) {
  const float share = (sum(shown.colour) + 1e-9f) / (lit_from * sum(shown.albedo) + 1e-9f);
  return lesser(greater(share, kUnlitWeight), 1.0f);
}

DEVICE float steering_at(const Job& job, int i, int j) {
  const int column = (i + 0.5f) * kSteeringCells / job.grid.width;
  const int row = (j + 0.5f) * kSteeringCells / job.grid.height;
  return job.steering[row * kSteeringCells + column];
}

DEVICE float score_pixel(const Job& job, int i, int j, size_t index) {
  const Objective& weights = job.objective;
  const size_t row = job.grid.width, plane = row * job.grid.height;
  const float* target =
      job.target +
      kTargetChannels * size_t(weights.first + i * weights.column_step + j * weights.row_step);
  const float* stencil = job.stencil + index;
  const Channels shown = load_channels(job.image + index, plane);

  // Where no object is wanted the photograph shows the backdrop, so that lies behind the render.
  const Vec3 backdrop = (target[kWantedCoverage] == 0 ? 1.0f : 0.0f) * load(target, 1);
  const Vec3 rendered = shown.colour + (1 - shown.coverage) * backdrop;
  const bool ignored = target[kCoverageTrust] < 0;
  const Penalty red = colour_penalty(weights, rendered.x, target[0], ignored);
  const Penalty green = colour_penalty(weights, rendered.y, target[1], ignored);
  const Penalty blue = colour_penalty(weights, rendered.z, target[2], ignored);
  const float gap = shown.coverage - target[kWantedCoverage];
  const float lit = how_lit(shown, target[kWantedCoverage] == 0 ? weights.lit_from : 0);
  const float gap_weight = weights.coverage * greater(target[kCoverageTrust], 0) * lit;

  // The border has no normal loss, so a read that runs off a row or a plane finds zero.
  const float d_mean_depth = stencil[kByRight * plane - 1] + stencil[kByDown * plane - row] +
                             stencil[kByLeft * plane + 1] + stencil[kByUp * plane + row];
  const float solid = greater(shown.coverage, kSolid);
  const Vec3 by_own_normal = load(stencil + kByOwnNormal * plane, plane);

  const float too_deep = shown.depth / solid - target[kWantedDepth];
  const float off_depth = sycl::sqrt(too_deep * too_deep + kDepthNoise * kDepthNoise);
  const float depth_weight = shown.coverage >= kSolid ? weights.stereo * target[kDepthTrust] : 0;

  Channels d{};
  d.colour = {red.slope, green.slope, blue.slope};
  // Retreat is a force and not a loss: it pushes a surface back where that fits badly.
  const float residual = sum(magnitude(Vec3{red.error, green.error, blue.error}));
  const float push = weights.retreat * steering_at(job, i, j) * residual / (residual + kLargeError);
  const float retreat = shown.coverage >= kSolid ? push : 0;
  d.depth = (weights.normal * d_mean_depth + depth_weight * too_deep / off_depth - retreat) / solid;
  d.normal = weights.normal * by_own_normal;
  d.coverage = 2 * gap_weight * gap - dot(d.colour, backdrop) - d.depth * shown.depth / solid +
               weights.normal * dot(by_own_normal, by_own_normal);
  d.distortion = weights.distortion;
  d.thickness = weights.thickness;
  d.opacity_prior = weights.opacity;
  store_channels(job.d_image + index, plane, d);
  return red.value + green.value + blue.value + gap_weight * gap * gap +
         depth_weight * (off_depth - kDepthNoise) +
         weights.normal * stencil[kMisalignment * plane] + weights.distortion * shown.distortion +
         weights.thickness * shown.thickness + weights.opacity * shown.opacity_prior;
}

// Kernel. Each item leaves the sum of its pixels' losses.
DEVICE void score(const Item& item, const Job& job) {
  float total = 0;
  for_each_row(item, job.grid,
               [&](int i, int j, size_t index) INLINED { total += score_pixel(job, i, j, index); });
  job.losses[item.get_global_id(0)] = total;
}

// Kernel, of one work-group. Sums over the groups that scored. The host adds up the lanes.
DEVICE void sum_losses(const Item& item, const Job& job) {
  const size_t lanes = item.get_local_range(0), lane = item.get_local_id(0);
  float total = 0;
  for (int group = 0; group < job.group_count; ++group) total += job.losses[group * lanes + lane];
  job.loss_parts[lane] = total;
}

}  // namespace betasurf
