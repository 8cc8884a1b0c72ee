// A lamp's highlight: GGX with Schlick's Fresnel. Smith's masking is taken as linear in α, between
// its exact values at 0 and 1.
#pragma once

#include "lighting.hpp"

namespace betasurf {

constexpr float kPlastic = 0.04f;   // the share that a surface of strength 1 mirrors, head on
constexpr float kMinWidth = 1e-3f;  // a narrower lobe's peak is lost in float32
constexpr float kGrazing = 1e-12f;  // keeps the lobe finite where the falloff is zero

struct Fresnel {
  float value, slope;
};

DEVICE Fresnel fresnel(float cosine) {
  const float rest = 1 - cosine, fourth = (1 - kPlastic) * (rest * rest) * (rest * rest);
  return {kPlastic + fourth * rest, -5 * fourth};
}

// The unit vector back along a camera ray.
struct View {
  Vec3 toward;
  float inverse_length;
};

DEVICE View view_along(const Ray& ray) {
  const float inverse_length = 1 / sycl::sqrt(dot(ray.direction, ray.direction));
  return {-inverse_length * ray.direction, inverse_length};
}

// The part of `a` that is perpendicular to a unit vector.
DEVICE Vec3 rejection(Vec3 a, Vec3 unit) { return a - dot(a, unit) * unit; }

// The derivative by the ray's direction.
DEVICE Vec3 view_adjoint(const View& view, Vec3 d_toward) {
  return -view.inverse_length * rejection(d_toward, view.toward);
}

// A falloff times π times the BRDF, with its derivatives. The last is by the ray's direction.
struct Highlight {
  Falloff mirrored;
  Vec3 by_direction;
};

DEVICE Highlight highlight(const Gloss& gloss, Vec3 point, Vec3 normal, const View& view,
                           const Light& light, const Falloff& received) {
  const float width = greater(gloss.width, kMinWidth), squared = width * width;
  const Vec3 to_light = light.position - point;
  const float inverse_r = 1 / sycl::sqrt(dot(to_light, to_light) + kSoftening);
  const Vec3 way = inverse_r * to_light, both = way + view.toward;
  const float span = sycl::sqrt(dot(both, both) + kGrazing), inverse_span = 1 / span;
  const Vec3 halfway = inverse_span * both, miss = rejection(halfway, normal);
  const float lit = greater(dot(normal, way), 0), seen = dot(normal, view.toward);
  const float inverse_spread = 1 / (squared + (1 - squared) * dot(miss, miss));
  const float masking = 2 * (1 - width) * lit * seen + width * (lit + seen);
  const float inverse_masking = 1 / greater(masking, kGrazing);
  const Fresnel share = fresnel(span / 2);
  const float peak = squared * inverse_spread * inverse_spread;
  const float lobe = gloss.strength / 2 * share.value * peak * inverse_masking;

  // The derivatives of the lobe's log.
  const float steepness = 4 * (1 - squared) * inverse_spread * dot(normal, halfway);
  const float by_lit = -(2 * (1 - width) * seen + width) * inverse_masking;
  const float by_seen = -(2 * (1 - width) * lit + width) * inverse_masking;
  const Vec3 by_both = steepness * inverse_span * rejection(normal, halfway) +
                       share.slope / (2 * share.value) * halfway;
  const Vec3 by_normal = steepness * miss + by_lit * way + by_seen * view.toward;
  const Vec3 by_point = -inverse_r * rejection(by_both + by_lit * normal, way);

  const float value = lobe * received.value;
  return {{value, lobe * received.by_normal + value * by_normal,
           lobe * received.by_point + value * by_point, lobe * received.by_beam},
          value * view_adjoint(view, by_both + by_seen * normal)};
}

}  // namespace betasurf
