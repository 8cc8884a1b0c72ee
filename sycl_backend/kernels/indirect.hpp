// Diffuse interreflection by path tracing, and its adjoint by path replay.
//
// A segment ends at the nearest surfel that accepts it, which each does with probability α. That
// picks a vertex with density G·τ·α·s_u·s_v in (u, v), the very factor that the segment carries, so
// the primal never computes it. The adjoint is the path's value times the factor's log derivative.
#pragma once

#include "direct.hpp"
#include "random.hpp"

namespace betasurf {

constexpr float kMinCosine = 1e-4f;  // the log derivative of G divides by its cosines

struct Vertex {
  int slot;  // −1 once the path has ended
  Ray ray;   // the one that arrived here
  float t;
  Vec3 point, normal, albedo;

  DEVICE bool exists() const { return slot >= 0; }
};

DEVICE Vertex sample_vertex(const Packet& packet, const Job& job, Segment segment, uint32_t key) {
  const Ray& ray = segment.ray;
  int chosen = -1;
  traverse<Order::kNearFirst>(packet, job, ray, segment.span, [&](int slot) INLINED {
    const Hit hit = intersect(job.discs[slot], ray, segment.span);
    if (uniform(key, slot) < alpha_at(job.discs[slot], hit))
      chosen = slot, segment.span.far = hit.t;
  });
  const Disc& disc = job.discs[sycl::max(chosen, 0)];
  const float t = chosen >= 0 ? segment.span.far : 1;
  return {chosen,
          ray,
          t,
          ray.origin + t * ray.direction,
          facing(disc, ray) * disc.normal,
          chosen >= 0 ? disc.albedo : splat(1)};
}

DEVICE Vertex first_vertex(const Packet& packet, const Job& job, const Pixel& pixel,
                           uint32_t path) {
  const Span span = {kNearPlane, pixel.exists ? kFar : -1, 0};
  return sample_vertex(packet, job, {pixel.ray, span}, branch(path, 0));
}

DEVICE Vertex next_vertex(const Packet& packet, const Job& job, const Vertex& from, uint32_t path,
                          int bounce) {
  const Ray ray = {from.point, cosine_direction(from.normal, branch(path, 2 * bounce - 1))};
  const Span span = {0, from.exists() ? kFar : -1, job.grid.clearance};
  return sample_vertex(packet, job, {ray, span}, branch(path, 2 * bounce));
}

// Calls `visit(index, falloff, τ)` for each lamp that reaches a vertex of the packet.
template <class Visit>
DEVICE void for_each_lamp(const Packet& packet, const Job& job, const Vertex& vertex, Visit visit) {
  for (int l = 0; l < job.grid.lamp_count; ++l) {
    const Light& light = load_lamp(job, l);
    const Falloff received = falloff(vertex.point, vertex.normal, light);
    const bool lit = vertex.exists() & (received.value > 0);
    if (!packet.any(lit)) continue;
    const float tau = transmittance(packet, job, shadow_segment(job, vertex.point, light, lit),
                                    [](int) INLINED {});
    visit(l, received, lit ? tau : 0);
  }
}

DEVICE Vec3 trace_path(const Packet& packet, const Job& job, const Pixel& pixel, uint32_t path) {
  Vertex vertex = first_vertex(packet, job, pixel, path);
  Vec3 throughput = (1 / kPi) * vertex.albedo, radiance{};
  for (int bounce = 1; bounce <= job.grid.bounces && packet.any(vertex.exists()); ++bounce) {
    vertex = next_vertex(packet, job, vertex, path, bounce);
    throughput = throughput * vertex.albedo;
    for_each_lamp(packet, job, vertex, [&](int l, const Falloff& received, float tau) INLINED {
      radiance += tau * received.value * throughput * load_lamp(job, l).intensity;
    });
  }
  return radiance;
}

// `worth` is what the path from this vertex on is worth to the loss, channel by channel.
struct VertexGradient {
  Vec3 worth, point, normal;
};

// The rays of a packet have gone their own ways, so each of their discs takes a turn.
DEVICE void vertex_adjoint(const Packet& packet, const Job& job, const Vertex& vertex,
                           const VertexGradient& d, bool on_camera_ray, RayGradient& d_camera) {
  int pending = vertex.slot;
  for (int slot = packet.most(pending); slot >= 0; slot = packet.most(pending)) {
    const float mine = pending == slot ? 1 : 0, d_log_weight = mine * sum(d.worth);
    pending = pending == slot ? -1 : pending;
    const Disc& disc = job.discs[slot];
    const Hit hit = intersect(disc, vertex.ray, {0, kFar, 0});
    const float alpha = alpha_at(disc, hit);
    const Vec3 d_point = mine * d.point, d_normal = mine * facing(disc, vertex.ray) * d.normal;
    const DiscGradient gradient =
        on_camera_ray ? intersect_adjoint(disc, vertex.ray, hit, alpha, d_log_weight,
                                          dot(d_point, vertex.ray.direction), d_normal)
                      : attached_adjoint(disc, hit, alpha, d_log_weight, d_point, d_normal);
    deposit(packet, job, slot, gradient);
    if (on_camera_ray) d_camera.pull(vertex.t, d_point - gradient.force);
    deposit_albedo(packet, job, slot, mine * d.worth / vertex.albedo);
  }
}

// The surfels that the segment into `to` passed through.
DEVICE RayGradient passage_adjoint(const Packet& packet, const Job& job, const Vertex& to,
                                   float near, float clearance, float worth) {
  const Span span = {near, worth != 0 ? to.t : -1, clearance};
  return transmittance_adjoint(packet, job, {to.ray, span}, worth, to.slot);
}

// The log derivative of G·τ between two vertices, with G = cos θ₀ · cos θ₁ / r².
DEVICE void segment_adjoint(const Packet& packet, const Job& job, const Vertex& from,
                            const Vertex& to, VertexGradient& d_from, VertexGradient& d_to) {
  const float worth = sum(d_to.worth), inverse_r = 1 / to.t;
  const Vec3 along = to.ray.direction;
  const float by_leaving = worth / greater(dot(from.normal, along), kMinCosine);
  const float by_arriving = -worth / greater(-dot(to.normal, along), kMinCosine);
  const RayGradient d_ray = passage_adjoint(packet, job, to, 0, job.grid.clearance, worth);
  const Vec3 d_edge = inverse_r * (by_leaving * from.normal + by_arriving * to.normal -
                                   4 * worth * along + d_ray.direction);
  d_from.point += d_ray.origin - d_edge;
  d_from.normal += by_leaving * along;
  d_to.point += d_edge;
  d_to.normal += by_arriving * along;
}

// Walks the path twice: once for its whole worth, and again handing that out vertex by vertex.
DEVICE void trace_path_adjoint(const Packet& packet, const Job& job, const Pixel& pixel,
                               uint32_t path, Vec3 d_radiance) {
  Vec3 remaining = d_radiance * trace_path(packet, job, pixel, path);
  if (!packet.any(sum(magnitude(d_radiance)) > 0)) return;
  Vertex vertex = first_vertex(packet, job, pixel, path);
  VertexGradient d_vertex = {remaining, {}, {}};
  Vec3 throughput = (1 / kPi) * d_radiance * vertex.albedo;
  RayGradient d_camera = passage_adjoint(packet, job, vertex, kNearPlane, 0, sum(remaining));
  int bounce = 1;
  for (; bounce <= job.grid.bounces && packet.any(vertex.exists()); ++bounce) {
    const Vertex next = next_vertex(packet, job, vertex, path, bounce);
    VertexGradient d_next = {(next.exists() ? 1.0f : 0.0f) * remaining, {}, {}};
    segment_adjoint(packet, job, vertex, next, d_vertex, d_next);
    vertex_adjoint(packet, job, vertex, d_vertex, bounce == 1, d_camera);
    vertex = next, d_vertex = d_next;
    throughput = throughput * vertex.albedo;
    for_each_lamp(packet, job, vertex, [&](int l, const Falloff& received, float tau) INLINED {
      const Light& light = load_lamp(job, l);
      const Vec3 d_received = tau * throughput * light.intensity;
      const float d_log_tau = received.value * sum(d_received);
      d_vertex.normal += sum(d_received) * received.by_normal;
      const Segment shadow = shadow_segment(job, vertex.point, light, in_penumbra(tau));
      const RayGradient d_shadow = transmittance_adjoint(packet, job, shadow, d_log_tau);
      d_vertex.point += sum(d_received) * received.by_point + d_shadow.by_lit_point();
      deposit_falloff(packet, job, l, received, sum(d_received));
      deposit_lamp(packet, job, l, kDPosition, d_shadow.direction);
      deposit_lamp(packet, job, l, kDIntensity, tau * received.value * throughput);
      remaining -= received.value * d_received;
    });
  }
  vertex_adjoint(packet, job, vertex, d_vertex, bounce == 1, d_camera);
  deposit_camera(packet, job, pixel, d_camera);
}

DEVICE uint32_t path_key(const RayGrid& grid, const Pixel& pixel, int sample) {
  return branch(branch(branch(grid.seed, 0), pixel.index), sample);
}

// Adds a batch of the samples to the colour that `direct` has left.
DEVICE void add_paths(const Packet& packet, const Job& job) {
  const size_t plane = job.grid.width * job.grid.height;
  for_each_pixel(packet.item, job.grid, [&](const Pixel& pixel) INLINED {
    Vec3 total{};
    for (int sample = job.first_sample; sample < job.end_sample; ++sample) {
      total += trace_path(packet, job, pixel, path_key(job.grid, pixel, sample));
    }
    float* colour = job.image + kColour * plane + pixel.index;
    if (pixel.exists) store(colour, plane, load(colour, plane) + (1.0f / job.grid.samples) * total);
  });
}

DEVICE void add_paths_adjoint(const Packet& packet, const Job& job) {
  const size_t plane = job.grid.width * job.grid.height;
  for_each_pixel(packet.item, job.grid, [&](const Pixel& pixel) INLINED {
    const Vec3 d_colour = load(job.d_image + kColour * plane + pixel.index, plane);
    for (int sample = job.first_sample; sample < job.end_sample; ++sample) {
      trace_path_adjoint(packet, job, pixel, path_key(job.grid, pixel, sample),
                         (1.0f / job.grid.samples) * d_colour);
    }
  });
}

// Kernels. Bounced rays scatter, so that a GPU's wide packets would do many times a lone ray's
// work.
DEVICE void indirect(const Item& item, const Job& job) { add_paths({item}, job); }
DEVICE void indirect_lone(const Item& item, const Job& job) { add_paths({item, true}, job); }
DEVICE void indirect_adjoint(const Item& item, const Job& job) { add_paths_adjoint({item}, job); }
DEVICE void indirect_adjoint_lone(const Item& item, const Job& job) {
  add_paths_adjoint({item, true}, job);
}

}  // namespace betasurf
