// One surfel: its parameters as a disc, where a ray meets it, and the adjoints of both.
#pragma once

#include "exp_log.hpp"
#include "packet.hpp"

namespace betasurf {

constexpr float kMaxAlpha = 0.999f;   // the adjoints divide by 1 − α
constexpr float kMinAlpha = 1e-12f;   // they also work with log α
constexpr float kMinOpacity = 1e-6f;  // so that a clear surfel still has a gradient
constexpr float kMinAlbedo = 1e-5f;   // and a black one
constexpr float kMinScale = 1e-9f;
constexpr float kRim = 1e-6f;  // the least 1 − r², which bounds the kernel's slope when b < 1
constexpr float kEdgeOn = 1e-7f;

// The loss's derivative by one disc. A pose takes a force and a torque about its centre.
struct DiscGradient {
  Vec3 force, torque;
  float log_scale_u, log_scale_v, log_opacity, beta;
};
constexpr int kSlabAlbedo = 10, kSlabWidth = 16;

struct Rotation {
  float w;
  Vec3 v;
  float inverse_norm;

  DEVICE Vec3 operator()(Vec3 a) const { return a + 2.0f * cross(v, cross(v, a) + w * a); }
};

DEVICE Rotation load_rotation(const float* surfel, size_t count) {
  const float w = surfel[kRotation * count];
  const Vec3 v = load(surfel + (kRotation + 1) * count, count);
  const float inverse_norm = 1.0f / sycl::sqrt(w * w + dot(v, v));
  return {inverse_norm * w, inverse_norm * v, inverse_norm};
}

// Kernel, one item a slot. Spare slots and surfels without area get discs that no ray can meet.
DEVICE void make_discs(const Item& item, const Job& job) {
  const int slot = item.get_global_id(0);
  const size_t count = job.surfel_count;
  if (slot >= 8 * job.leaf_count) return;
  Disc disc{};
  if (slot < job.surfel_count) {
    const float* surfel = job.parameters + job.order[slot];
    const float scale_u = surfel[kScale * count], scale_v = surfel[(kScale + 1) * count];
    const Rotation rotate = load_rotation(surfel, count);
    if (lesser(scale_u, scale_v) > kMinScale) {
      disc = {load(surfel + kPosition * count, count),
              rotate({0, 0, 1}),
              rotate({1 / scale_u, 0, 0}),
              rotate({0, 1 / scale_v, 0}),
              greater(load(surfel + kAlbedo * count, count), splat(kMinAlbedo)),
              greater(surfel[kOpacity * count], kMinOpacity),
              4 * sycl::exp(surfel[kBeta * count])};
    }
  }
  job.discs[slot] = disc;
}

// Kernel, one item a surfel. Sums the slabs, and leaves them zero for the next adjoint.
DEVICE void make_discs_adjoint(const Item& item, const Job& job) {
  const size_t index = item.get_global_id(0), count = job.surfel_count;
  if (index >= count) return;
  float total[kSlabWidth] = {};
  for (int slab = 0; slab < job.slab_count; ++slab) {
    float* row = job.slabs + (slab * count + index) * kSlabWidth;
#pragma unroll
    for (int k = 0; k < kSlabAlbedo + 3; ++k) {
      total[k] += row[k];
      row[k] = 0;
    }
  }
  const float* surfel = job.parameters + index;
  float* d_surfel = job.d_parameters + index;
  const Rotation q = load_rotation(surfel, count);
  const Vec3 torque = 2 * q.inverse_norm * load(total + 3, 1);
  store(d_surfel + kPosition * count, count, load(total, 1));
  d_surfel[kRotation * count] = -dot(torque, q.v);
  store(d_surfel + (kRotation + 1) * count, count, q.w * torque + cross(torque, q.v));
  d_surfel[kScale * count] = total[6] / greater(surfel[kScale * count], kMinScale);
  d_surfel[(kScale + 1) * count] = total[7] / greater(surfel[(kScale + 1) * count], kMinScale);
  d_surfel[kOpacity * count] = total[8] / greater(surfel[kOpacity * count], kMinOpacity);
  d_surfel[kBeta * count] = total[9];
  store(d_surfel + kAlbedo * count, count, load(total + kSlabAlbedo, 1));
}

// Adds the packet's sums of `values` to one disc's row of this work-group's slab.
template <int kCount>
DEVICE void deposit(const Packet& packet, const Job& job, int slot, int column,
                    const float (&values)[kCount]) {
  const float factor = column == kSlabAlbedo ? 1 : job.damping;
  float sums[kCount];
#pragma unroll
  for (int k = 0; k < kCount; ++k) sums[k] = factor * packet.sum(values[k]);
  const int groups = packet.item.get_group_range(0), group = packet.item.get_group(0);
  const bool alone = groups <= job.slab_count && packet.fills_work_group();
  const size_t slab = alone ? group : group % job.slab_count;
  float* row = job.slabs + (slab * job.surfel_count + job.order[slot]) * kSlabWidth + column;
  if (!packet.leads()) return;
  if (alone) {
#pragma unroll
    for (int k = 0; k < kCount; ++k) row[k] += sums[k];
  } else {
#pragma unroll
    for (int k = 0; k < kCount; ++k) Atomic<float>(row[k]).fetch_add(sums[k]);
  }
}

DEVICE void deposit(const Packet& packet, const Job& job, int slot, const DiscGradient& d) {
  deposit(packet, job, slot, 0,
          {d.force.x, d.force.y, d.force.z, d.torque.x, d.torque.y, d.torque.z, d.log_scale_u,
           d.log_scale_v, d.log_opacity, d.beta});
}

DEVICE void deposit_albedo(const Packet& packet, const Job& job, int slot, Vec3 d_albedo) {
  deposit(packet, job, slot, kSlabAlbedo, {d_albedo.x, d_albedo.y, d_albedo.z});
}

// The part of a ray on which surfels count: `near` < t < `far`, and of those only the ones whose
// plane passes the ray's origin by at least `clearance`. A negative `far` masks the ray.
struct Span {
  float near, far, clearance;
};

struct Hit {
  bool found;
  float t, inverse_slope;  // the slope is normal · direction
  Vec3 offset;             // from the disc's centre
  float u, v, room;        // room is 1 − u² − v²
};

DEVICE Hit intersect(const Disc& disc, const Ray& ray, const Span& span) {
  const Vec3 to_centre = disc.centre - ray.origin;
  const float height = dot(disc.normal, to_centre), slope = dot(disc.normal, ray.direction);
  const bool faces = magnitude(slope) > kEdgeOn;
  const float inverse_slope = 1 / (faces ? slope : 1), t = height * inverse_slope;
  const Vec3 offset = t * ray.direction - to_centre;
  const float u = dot(offset, disc.axis_u), v = dot(offset, disc.axis_v);
  const float room = 1 - u * u - v * v;
  const bool found = faces & (room > kRim) & (t > span.near) & (t < span.far) &
                     (magnitude(height) >= span.clearance);
  return {found, t, inverse_slope, offset, u, v, found ? room : 1};
}

// `intersect(...).found` with the slope multiplied through: the kernels spend most time here.
DEVICE bool meets(const Disc& disc, const Ray& ray, const Span& span) {
  const Vec3 to_centre = disc.centre - ray.origin;
  const float height = dot(disc.normal, to_centre), slope = dot(disc.normal, ray.direction);
  const Vec3 offset = height * ray.direction - slope * to_centre;
  const float u = dot(offset, disc.axis_u), v = dot(offset, disc.axis_v);
  const float one = slope * slope, t = height * slope;
  const float clear = height * height - span.clearance * span.clearance;
  return lesser(lesser(one - u * u - v * v, clear),
                lesser(t - span.near * one, span.far * one - t)) > 0;
}

DEVICE float log_kernel(const Disc& disc, const Hit& hit) {
  return disc.exponent * inline_log(hit.room);
}

DEVICE float alpha_at(const Disc& disc, const Hit& hit) {
  const float alpha = disc.opacity * inline_exp(greater(log_kernel(disc, hit), -80.0f));
  return (hit.found & (alpha > kMinAlpha)) ? lesser(alpha, kMaxAlpha) : 0;
}

// The adjoint of a hit that slides along a fixed ray, given the derivatives by log α, by t and by
// the disc's own normal. The ray's origin feels the opposite force.
DEVICE DiscGradient intersect_adjoint(const Disc& disc, const Ray& ray, const Hit& hit, float alpha,
                                      float d_log_alpha, float d_t, Vec3 d_normal) {
  if (alpha >= kMaxAlpha) d_log_alpha = 0;
  const float d_radial = -2 * d_log_alpha * disc.exponent / hit.room;
  const float d_u = d_radial * hit.u, d_v = d_radial * hit.v;
  const Vec3 d_offset = d_u * disc.axis_u + d_v * disc.axis_v;
  const float d_height = (d_t + dot(d_offset, ray.direction)) * hit.inverse_slope;
  const Vec3 force = d_height * disc.normal - d_offset;
  return {force,        cross(hit.offset, force) + cross(disc.normal, d_normal),
          -d_u * hit.u, -d_v * hit.v,
          d_log_alpha,  d_log_alpha * log_kernel(disc, hit)};
}

// The adjoint of a point that keeps its (u, v) as the disc moves, weighted by α and by the area
// Jacobian s_u·s_v. `d_log_weight` is the derivative by the log of that weight.
DEVICE DiscGradient attached_adjoint(const Disc& disc, const Hit& hit, float alpha,
                                     float d_log_weight, Vec3 d_point, Vec3 d_normal) {
  const float d_log_alpha = alpha < kMaxAlpha ? d_log_weight : 0;
  const float stretch_u = hit.u * dot(disc.axis_u, d_point) / dot(disc.axis_u, disc.axis_u);
  const float stretch_v = hit.v * dot(disc.axis_v, d_point) / dot(disc.axis_v, disc.axis_v);
  return {d_point,
          cross(hit.offset, d_point) + cross(disc.normal, d_normal),
          stretch_u + d_log_weight,
          stretch_v + d_log_weight,
          d_log_alpha,
          d_log_alpha * log_kernel(disc, hit)};
}

// +1 or −1: surfels are two-sided, and show the side that faces the ray.
DEVICE float facing(const Disc& disc, const Ray& ray) {
  return dot(disc.normal, ray.direction) > 0 ? -1.0f : 1.0f;
}

}  // namespace betasurf
