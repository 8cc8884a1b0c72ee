// Direct light: a camera ray composites its hits front to back, each shaded where it lies.
//
// Hits within `layer_depth` of a layer's first one belong to that layer, and share shadow rays from
// its mean depth; a layer that weighs less than the cutoff gets only ambient light. Hits are never
// sorted: comparing each pair keeps a packet's rays in step.
//
// Gloss and a room are compiled only into the general kernel, so a matte scene pays nothing for
// them.
#pragma once

#include "room.hpp"

namespace betasurf {

constexpr float kNearPlane = 1e-3f;

// One pixel's channels, or the derivatives by them.
struct Channels {
  Vec3 colour, normal, albedo;
  float coverage, depth, median, distortion, thickness, opacity_prior;
};

DEVICE Channels load_channels(const float* at, size_t plane) {
  return {load(at + kColour * plane, plane),
          load(at + kNormalSum * plane, plane),
          load(at + kAlbedoSum * plane, plane),
          at[kCoverage * plane],
          at[kDepthSum * plane],
          at[kMedianDepth * plane],
          at[kDistortion * plane],
          at[kThickness * plane],
          at[kOpacityPrior * plane]};
}

DEVICE void store_channels(float* at, size_t plane, const Channels& channels) {
  store(at + kColour * plane, plane, channels.colour);
  store(at + kNormalSum * plane, plane, channels.normal);
  store(at + kAlbedoSum * plane, plane, channels.albedo);
  at[kCoverage * plane] = channels.coverage;
  at[kDepthSum * plane] = channels.depth;
  at[kMedianDepth * plane] = channels.median;
  at[kDistortion * plane] = channels.distortion;
  at[kThickness * plane] = channels.thickness;
  at[kOpacityPrior * plane] = channels.opacity_prior;
}

// Records the hits, each with the transmittance in front of it. Ties go to the earlier record.
DEVICE void collect_hits(const Packet& packet, const Job& job, const Pixel& pixel, Tape& tape) {
  Span span = {kNearPlane, pixel.exists ? kFar : -1, 0};
  float through_all = 1, deepest = 0;
  traverse<Order::kNearFirst>(packet, job, pixel.ray, span, [&](int slot) INLINED {
    if (!tape.has_room()) return;
    const Hit hit = intersect(job.discs[slot], pixel.ray, span);
    const float alpha = alpha_at(job.discs[slot], hit), depth = hit.found ? hit.t : 1;
    float in_front = 1;
    for (int other = 0; other < tape.hits; ++other) {
      const bool nearer = tape.hit(other, kDepth) <= depth;
      in_front *= 1 - (nearer ? tape.hit(other, kAlpha) : 0);
      tape.hit(other, kWeight) *= nearer ? 1 : 1 - alpha;
    }
    const int index = tape.hits;
    tape.set_hit_count(index + 1);
    tape.hit(index, kSlot) = slot;
    tape.hit(index, kDepth) = depth;
    tape.hit(index, kAlpha) = alpha;
    tape.hit(index, kWeight) = in_front;

    // Whatever lies behind all of these is below the cutoff.
    through_all *= 1 - alpha;
    deepest = greater(deepest, hit.found ? depth : 0);
    if (through_all < job.grid.cutoff) span.far = deepest;
  });
}

// Turns transmittances into weights and drops hits that no ray sees. Returns the nearest depth.
DEVICE float weigh_hits(const Packet& packet, const Job& job, Tape& tape, float& median) {
  float nearest = kFar;
  int kept = 0;
  for (int index = 0; index < tape.hits; ++index) {
    const float depth = tape.hit(index, kDepth), alpha = tape.hit(index, kAlpha);
    const float in_front = tape.hit(index, kWeight);
    const float weight = in_front < job.grid.cutoff ? 0 : in_front * alpha;
    nearest = lesser(nearest, weight > 0 ? depth : kFar);
    median = ((in_front > 0.5f) & (in_front - weight <= 0.5f)) ? depth : median;
    tape.hit(kept, kSlot) = tape.hit(index, kSlot);
    tape.hit(kept, kDepth) = depth;
    tape.hit(kept, kAlpha) = alpha;
    tape.hit(kept, kWeight) = weight;
    kept += packet.any(weight > 0);
  }
  tape.set_hit_count(kept);
  return nearest;
}

DEVICE float weight_in_layer(const Job& job, const Tape& tape, int index, float start) {
  const float depth = tape.hit(index, kDepth), weight = tape.hit(index, kWeight);
  return ((depth >= start) & (depth - start <= job.grid.layer_depth)) ? weight : 0;
}

// 1 / depth − 1 / nearest, without the cancellation.
DEVICE float inverse_depth(float depth, float nearest) {
  return (nearest - depth) / (nearest * depth);
}

// The channels that need no lamp.
DEVICE void composite(const Packet& packet, const Job& job, const Ray& ray, const Tape& tape,
                      float nearest, Channels& out) {
  float moment1 = 0, moment2 = 0;
  for (int index = 0; index < tape.hits; ++index) {
    const Disc& disc = job.discs[tape.slot(packet, index)];
    const float weight = tape.hit(index, kWeight), depth = tape.hit(index, kDepth);
    const float m = inverse_depth(depth, nearest);
    out.coverage += weight;
    out.depth += weight * depth;
    out.normal += weight * facing(disc, ray) * disc.normal;
    out.albedo += weight * disc.albedo;
    out.opacity_prior += weight * (1 - disc.opacity) * (1 - disc.opacity);
    moment1 += weight * m;
    moment2 += weight * m * m;
  }
  out.distortion = out.coverage * moment2 - moment1 * moment1;
  tape.header(kNearest) = nearest;
  tape.header(kMoment0) = out.coverage;
  tape.header(kMoment1) = moment1;
  tape.header(kMoment2) = moment2;
  tape.header(kMedian) = out.median;
}

// Records the layer that begins at `start`, and returns where the next one does.
DEVICE float add_layer(const Job& job, Tape& tape, float start, Channels& out) {
  float total = 0, moment1 = 0, moment2 = 0, next = kFar;
  for (int index = 0; index < tape.hits; ++index) {
    const float weight = weight_in_layer(job, tape, index, start);
    const float depth = tape.hit(index, kDepth), into = weight > 0 ? depth - start : 0;
    const bool beyond = (tape.hit(index, kWeight) > 0) & (depth - start > job.grid.layer_depth);
    next = lesser(next, beyond ? depth : kFar);
    total += weight;
    moment1 += weight * into;
    moment2 += weight * into * into;
  }
  const float mean = moment1 / (total > 0 ? total : 1);
  out.thickness += moment2 - mean * moment1;
  tape.next_layer();
  tape.layer(kStart) = start;
  tape.layer(kLayerWeight) = total;
  tape.layer(kMeanDepth) = total > 0 ? start + mean : 1;
  return next;
}

template <bool kGeneral>
DEVICE Vec3 shade_layer(const Packet& packet, const Job& job, const Ray& ray, Tape& tape) {
  const float start = tape.layer(kStart);
  const Vec3 receiver = ray.origin + tape.layer(kMeanDepth) * ray.direction;
  const auto unshadowed = [&](int l) INLINED { return &tape.light(l, kUnshadowed); };
  for (int l = 0; l < job.grid.lamp_count; ++l) store(unshadowed(l), tape.stride, {});
  for (int index = 0; index < tape.hits; ++index) {
    const float weight = weight_in_layer(job, tape, index, start);
    if (!packet.any(weight > 0)) continue;
    const Disc& disc = job.discs[tape.slot(packet, index)];
    const Vec3 point = ray.origin + tape.hit(index, kDepth) * ray.direction;
    const Vec3 normal = facing(disc, ray) * disc.normal, reflectance = (weight / kPi) * disc.albedo;
    for (int l = 0; l < job.grid.lamp_count; ++l) {
      const Light& light = load_lamp(job, l);
      const Falloff received = falloff(point, normal, light);
      Vec3 reflected = load(unshadowed(l), tape.stride) + received.value * reflectance;
      if (kGeneral && job.gloss.strength > 0) {
        const Highlight shine =
            highlight(job.gloss, point, normal, view_along(ray), light, received);
        reflected += splat(weight / kPi * shine.mirrored.value);
      }
      store(unshadowed(l), tape.stride, reflected);
    }
  }
  Vec3 colour{};
  for (int l = 0; l < job.grid.lamp_count; ++l) {
    const Light& light = load_lamp(job, l);
    const Vec3 reflected = load(unshadowed(l), tape.stride);
    const bool lit = (sum(reflected) > 0) & (tape.layer(kLayerWeight) >= job.grid.cutoff);
    const int first_occluder = tape.end;
    float tau = 0;
    if (packet.any(lit)) {
      const auto record = [&](int slot) INLINED {
        if (tape.has_room()) tape.next_occluder() = slot;
      };
      tau = transmittance(packet, job, shadow_segment(job, receiver, light, lit), record);
      tau = lit ? tau : 0;
    }
    tape.light(l, kOccluderCount) = tape.end - first_occluder;
    tape.light(l, kTau) = tau;
    colour += tau * reflected * light.intensity;
  }
  return colour;
}

template <bool kGeneral>
DEVICE Channels trace_direct(const Packet& packet, const Job& job, const Pixel& pixel, Tape& tape) {
  Channels out{};
  tape.begin(packet, job);
  if (!tape.has_room()) return out;
  collect_hits(packet, job, pixel, tape);
  if (kAlwaysLone && tape.hits == 0) {
    tape.header(kHitCount) = 0;
    return out;
  }
  float start = weigh_hits(packet, job, tape, out.median);
  composite(packet, job, pixel.ray, tape, start, out);
  out.colour = load_ambient(job) * out.albedo;
  if (kGeneral && job.room_rows > 0) out.colour += shade_room(packet, job, pixel.ray, tape);
  int layers = 0;
  for (; packet.any(start < kFar) && tape.has_room(); ++layers) {
    start = add_layer(job, tape, start, out);
    out.colour += shade_layer<kGeneral>(packet, job, pixel.ray, tape);
  }
  tape.header(kHitCount) = tape.hits;
  tape.header(kLayerCount) = layers;
  return out;
}

// The shadow rays' adjoint. Returns the derivative by the layer's mean depth, over its weight.
DEVICE float layer_shadows_adjoint(const Packet& packet, const Job& job, const Ray& ray, Tape& tape,
                                   Vec3 d_colour, RayGradient& d_camera) {
  const Vec3 receiver = ray.origin + tape.layer(kMeanDepth) * ray.direction;
  Vec3 d_receiver{};
  for (int l = 0; l < job.grid.lamp_count; ++l) {
    const Light& light = load_lamp(job, l);
    const float tau = tape.light(l, kTau);
    const Vec3 reflected = load(&tape.light(l, kUnshadowed), tape.stride);
    const float d_log_tau = tau * dot(d_colour, reflected * light.intensity);
    const bool matters = in_penumbra(tau) & (d_log_tau != 0), any_matters = packet.any(matters);
    const Segment segment = shadow_segment(job, receiver, light, matters);
    RayGradient d_ray{};
    for (int left = packet.first(tape.light(l, kOccluderCount)); left > 0; --left) {
      const int slot = packet.first(tape.next_occluder());
      if (any_matters) occluder_adjoint(packet, job, segment, slot, d_log_tau, d_ray);
    }
    d_receiver += d_ray.by_lit_point();
    deposit_lamp(packet, job, l, kDPosition, d_ray.direction);
    deposit_lamp(packet, job, l, kDIntensity, tau * d_colour * reflected);
  }
  d_camera.pull(tape.layer(kMeanDepth), d_receiver);
  const float total = tape.layer(kLayerWeight);
  return dot(d_receiver, ray.direction) / (total > 0 ? total : 1);
}

// For each hit of a layer: deposits the albedo's gradient, and records the derivatives by its
// depth, by its normal and by the log of its weight, which is the hit's worth to the loss.
template <bool kGeneral>
DEVICE void layer_adjoint(const Packet& packet, const Job& job, const Ray& ray, Tape& tape,
                          const Channels& d, RayGradient& d_camera) {
  tape.next_layer();
  const float d_mean = layer_shadows_adjoint(packet, job, ray, tape, d.colour, d_camera);
  const float start = tape.layer(kStart), nearest = tape.header(kNearest);
  const float moment0 = tape.header(kMoment0), moment1 = tape.header(kMoment1);
  for (int index = 0; index < tape.hits; ++index) {
    const float weight = weight_in_layer(job, tape, index, start);
    if (!packet.any(weight > 0)) continue;
    const int slot = tape.slot(packet, index);
    const Disc& disc = job.discs[slot];
    const float depth = tape.hit(index, kDepth), side = facing(disc, ray);
    const Vec3 point = ray.origin + depth * ray.direction, normal = side * disc.normal;

    Vec3 d_albedo = d.albedo + load_ambient(job) * d.colour, d_normal = d.normal, d_point{};
    float highlights = 0;  // their worth, over the weight
    for (int l = 0; l < job.grid.lamp_count; ++l) {
      const Falloff received = falloff(point, normal, load_lamp(job, l));
      const Vec3 d_reflected = (tape.light(l, kTau) / kPi) * d.colour * load_lamp(job, l).intensity;
      const float d_received = dot(d_reflected, disc.albedo);
      d_albedo += received.value * d_reflected;
      d_normal += d_received * received.by_normal;
      d_point += d_received * received.by_point;
      deposit_falloff(packet, job, l, received, weight * d_received);
      if (kGeneral && job.gloss.strength > 0) {
        const Highlight shine =
            highlight(job.gloss, point, normal, view_along(ray), load_lamp(job, l), received);
        const float d_shine = sum(d_reflected);
        highlights += d_shine * shine.mirrored.value;
        d_normal += d_shine * shine.mirrored.by_normal;
        d_point += d_shine * shine.mirrored.by_point;
        d_camera.direction += weight * d_shine * shine.by_direction;
        deposit_falloff(packet, job, l, shine.mirrored, weight * d_shine);
      }
    }
    deposit_albedo(packet, job, slot, weight * d_albedo);
    deposit_ambient(packet, job, weight * d.colour * disc.albedo);
    d_camera.pull(depth, weight * d_point);

    const float m = inverse_depth(depth, nearest), off_mean = depth - tape.layer(kMeanDepth);
    const float d_weight = dot(d_albedo, disc.albedo) + dot(d.normal, normal) + d.coverage +
                           d.depth * depth + (d_mean + d.thickness * off_mean) * off_mean +
                           d.distortion * (m * (moment0 * m - 2 * moment1) + tape.header(kMoment2));
    const float d_depth = dot(d_point, ray.direction) + d.depth + d_mean +
                          2 * d.thickness * off_mean -
                          2 * d.distortion * (moment0 * m - moment1) / (depth * depth);
    float* d_normal_rows = &tape.hit(index, kDNormal);
    tape.hit(index, kWorth) += weight * (kGeneral ? d_weight + highlights : d_weight);
    tape.hit(index, kDDepth) += weight * d_depth;
    store(d_normal_rows, tape.stride, load(d_normal_rows, tape.stride) + weight * side * d_normal);
  }
}

// A hit's α raises its own weight and lowers that of every hit behind it.
DEVICE void hits_adjoint(const Packet& packet, const Job& job, const Ray& ray, const Tape& tape,
                         const Channels& d, RayGradient& d_camera) {
  bool median_pending = true;
  for (int index = 0; index < tape.hits; ++index) {
    const float depth = tape.hit(index, kDepth), alpha = tape.hit(index, kAlpha);
    const float weight = tape.hit(index, kWeight);
    float hidden = 0;
    for (int other = 0; other < index; ++other) {
      const float worth = tape.hit(other, kWorth);
      hidden += tape.hit(other, kDepth) > depth ? worth : 0;
    }
    for (int other = index + 1; other < tape.hits; ++other) {
      const float worth = tape.hit(other, kWorth);
      hidden += tape.hit(other, kDepth) >= depth ? worth : 0;
    }
    const float d_log_alpha = tape.hit(index, kWorth) - hidden * alpha / (1 - alpha);
    const bool is_median = median_pending & (weight > 0) & (depth == tape.header(kMedian));
    median_pending &= !is_median;

    const int slot = tape.slot(packet, index);
    const Disc& disc = job.discs[slot];
    const Hit hit = intersect(disc, ray, {kNearPlane, kFar, 0});
    DiscGradient gradient = intersect_adjoint(disc, ray, hit, alpha, d_log_alpha,
                                              tape.hit(index, kDDepth) + (is_median ? d.median : 0),
                                              load(&tape.hit(index, kDNormal), tape.stride));
    gradient.log_opacity -= 2 * d.opacity_prior * weight * (1 - disc.opacity) * disc.opacity;
    deposit(packet, job, slot, gradient);
    d_camera.pull(depth, -1 * gradient.force);
  }
}

template <bool kGeneral>
DEVICE void trace_direct_adjoint(const Packet& packet, const Job& job, const Pixel& pixel,
                                 Tape& tape) {
  tape.find(packet, job, pixel);
  if (tape.hits == 0) return;
  const Channels d = load_channels(job.d_image + pixel.index, job.grid.width * job.grid.height);
  for (int index = 0; index < tape.hits; ++index) {
    tape.hit(index, kWorth) = tape.hit(index, kDDepth) = 0;
    store(&tape.hit(index, kDNormal), tape.stride, {});
  }
  RayGradient d_camera{};
  for (int left = packet.first(tape.header(kLayerCount)); left > 0; --left) {
    layer_adjoint<kGeneral>(packet, job, pixel.ray, tape, d, d_camera);
  }
  if (kGeneral && job.room_rows > 0) {
    shade_room_adjoint(packet, job, pixel.ray, tape, d.colour, d_camera);
  }
  hits_adjoint(packet, job, pixel.ray, tape, d, d_camera);
  deposit_camera(packet, job, pixel, d_camera);
}

// The primal and its adjoint are one kernel because they must have the same packets, and a
// device may give two kernels sub-groups of different sizes.
template <bool kGeneral>
DEVICE void trace_pixels(const Item& item, const Job& job) {
  const Packet packet{item};
  Tape tape(packet, job);
  if (job.adjoint) {
    for_each_pixel(item, job.grid, [&](const Pixel& pixel) INLINED {
      trace_direct_adjoint<kGeneral>(packet, job, pixel, tape);
    });
  } else {
    for_each_pixel(item, job.grid, [&](const Pixel& pixel) INLINED {
      Channels out;
      do out = trace_direct<kGeneral>(packet, job, pixel, tape);
      while (tape.claim(packet, job));
      tape.finish(job, pixel);
      if (pixel.exists)
        store_channels(job.image + pixel.index, job.grid.width * job.grid.height, out);
    });
    job.leaves_tested[item.get_global_id(0)] = packet.leaves_tested;
  }
}

// Kernels.
DEVICE void direct(const Item& item, const Job& job) { trace_pixels<false>(item, job); }
DEVICE void direct_general(const Item& item, const Job& job) { trace_pixels<true>(item, job); }

}  // namespace betasurf
