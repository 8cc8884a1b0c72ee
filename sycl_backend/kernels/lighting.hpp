// What a point light delivers to a point: the cosine and falloff, and the transmittance between.
#pragma once

#include "bvh.hpp"
#include "rig.hpp"

namespace betasurf {

constexpr float kSoftening = 1e-8f;  // added to r², for a light that lies on a surfel
constexpr float kShortOfLight = 0.9999f;
constexpr float kSideways = 1e-6f;  // the least cosine from its axis at which an LED shines

DEVICE Vec3 load_ambient(const Job& job) { return job.lights[0].intensity; }
DEVICE const Light& load_lamp(const Job& job, int index) { return job.lights[1 + index]; }

DEVICE bool has_beam(const Light& light) { return dot(light.beam, light.beam) > 0; }

// The share of an LED's light that leaves along a unit vector, and the derivatives of its log.
struct Emission {
  float share;
  Vec3 by_turn, by_beam;
};

DEVICE Emission emission(const Light& light, Vec3 away) {
  const float exponent = sycl::sqrt(dot(light.beam, light.beam));
  const Vec3 axis = (1 / exponent) * light.beam;
  const bool ahead = dot(axis, away) > kSideways;
  const float cosine = ahead ? dot(axis, away) : 1, log_cosine = inline_log(cosine);
  const float share = inline_exp(greater(exponent * log_cosine, -80.0f));
  return {ahead ? share : 0, exponent * ((1 / cosine) * axis - away),
          (log_cosine - 1) * axis + (1 / cosine) * away};
}

// max(0, cos θ) / r² times that share, with its derivatives. That by the lamp's position is the
// opposite of that by the lit point.
struct Falloff {
  float value;
  Vec3 by_normal, by_point, by_beam;
};

DEVICE Falloff falloff(Vec3 point, Vec3 normal, const Light& light) {
  const Vec3 to_light = light.position - point;
  const float inverse_r = 1 / sycl::sqrt(dot(to_light, to_light) + kSoftening);
  Emission led = {1, {}, {}};
  if (has_beam(light)) led = emission(light, -inverse_r * to_light);
  const float height = dot(normal, to_light);
  const float weakening = height > 0 ? led.share * inverse_r * inverse_r * inverse_r : 0;
  const float value = height * weakening;
  return {value, weakening * to_light,
          value * inverse_r * (3 * inverse_r * to_light + led.by_turn) - weakening * normal,
          value * led.by_beam};
}

// The lamp's part of the adjoint of `falloff`.
DEVICE void deposit_falloff(const Packet& packet, const Job& job, int lamp, const Falloff& received,
                            float d_value) {
  deposit_lamp(packet, job, lamp, kDPosition, -d_value * received.by_point);
  if (has_beam(load_lamp(job, lamp)))
    deposit_lamp(packet, job, lamp, kDBeam, d_value * received.by_beam);
}

struct Segment {
  Ray ray;
  Span span;
};

// No surfel that counts is met within the clearance, so the boxes that end there are skipped.
DEVICE Segment shadow_segment(const Job& job, Vec3 point, const Light& light, bool wanted) {
  const Vec3 way = light.position - point;
  const float near = job.grid.clearance / sycl::sqrt(dot(way, way) + kSoftening);
  return {{point, way}, {near, wanted ? kShortOfLight : -1, job.grid.clearance}};
}

// τ = Π(1 − α) over a segment, or 0 once that is below the cutoff. Tells `note` each occluder.
template <class Note>
DEVICE float transmittance(const Packet& packet, const Job& job, const Segment& segment,
                           Note note) {
  float tau = 1;
  Span open = segment.span;  // apart from the segment's, so that no hit waits for the one before
  traverse<Order::kAny>(packet, job, segment.ray, open, [&](int slot) INLINED {
    const Disc& disc = job.discs[slot];
    tau *= 1 - alpha_at(disc, intersect(disc, segment.ray, segment.span));
    if (tau < job.grid.cutoff) open.far = -1;
    note(slot);
  });
  return tau < job.grid.cutoff ? 0 : tau;
}

// One factor of τ: deposits the occluder's gradient, and adds to the ray's.
DEVICE void occluder_adjoint(const Packet& packet, const Job& job, const Segment& segment, int slot,
                             float d_log_tau, RayGradient& d_ray) {
  const Disc& disc = job.discs[slot];
  const Hit hit = intersect(disc, segment.ray, segment.span);
  if (!packet.any(hit.found)) return;
  const float alpha = alpha_at(disc, hit), d_log_alpha = -d_log_tau * alpha / (1 - alpha);
  const DiscGradient d = intersect_adjoint(disc, segment.ray, hit, alpha, d_log_alpha, 0, {});
  deposit(packet, job, slot, d);
  d_ray.pull(hit.t, -1 * d.force);
}

// Finds the occluders again, bar the disc in slot `spared`.
DEVICE RayGradient transmittance_adjoint(const Packet& packet, const Job& job,
                                         const Segment& segment, float d_log_tau, int spared = -1) {
  RayGradient d_ray{};
  if (!packet.any(segment.span.far > 0)) return d_ray;
  traverse<Order::kAny>(packet, job, segment.ray, segment.span, [&](int slot) INLINED {
    occluder_adjoint(packet, job, segment, slot, slot == spared ? 0 : d_log_tau, d_ray);
  });
  return d_ray;
}

DEVICE bool in_penumbra(float tau) { return (tau > 0) & (tau < 1); }

}  // namespace betasurf
