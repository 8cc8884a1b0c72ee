// What lamps make of each observation, by the path tracer's own falloff and highlight.
#pragma once

#include "../gloss.hpp"
#include "observations.hpp"

namespace betasurf::mesh {

constexpr float kUncertainShadow = 0.1f;  // of its light, at which a sample counts for half
constexpr float kFaintLamp = 0.05f;       // of a sample's light

// An irradiance vector for each colour.
struct Irradiance {
  Vec3 red, green, blue;

  DEVICE Vec3 on(Vec3 normal) const {
    return {dot(red, normal), dot(green, normal), dot(blue, normal)};
  }
  DEVICE Vec3 grey() const { return (1.0f / 3) * (red + green + blue); }
};

DEVICE Irradiance irradiance_at(const Sample& sample, const Floats& per_vertex) {
  return {sample.mean_vector(per_vertex, 0), sample.mean_vector(per_vertex, 3),
          sample.mean_vector(per_vertex, 6)};
}

struct Lamps {
  Ints spans;
  Floats lights, shadows;

  // Gives each of a photograph's lamps, and the shares of the sample and of its ring that it
  // lights.
  template <class Visit>
  DEVICE void for_each(int photo, const Sample& sample, Visit visit) const {
    for (int lamp = spans(photo, 0); lamp < spans(photo, 1); ++lamp) {
      const Light light = {along(lights, lamp, 0), (1 / kPi) * along(lights, lamp, 3),
                           along(lights, lamp, 6)};
      const Vec3 both = {shadows(lamp, sample.a), shadows(lamp, sample.b), shadows(lamp, sample.c)};
      const float lit = (1.0f / 3) * ((both.x >= 2) + (both.y >= 2) + (both.z >= 2));
      visit(light, lit, mean(both) - 2 * lit);
    }
  }
};

// Fills the planes from kWhite to kByTilt.
struct ShadeByLamps {
  Batch batch;
  Lamps lamps;
  Floats ambient, bounced;
  float black;

  DEVICE void operator()(const Item& item) const {
    const Sample sample = batch.sample(item);
    Irradiance indirect{};
    if (bounced.rows == 9) indirect = irradiance_at(sample, bounced);
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      Vec3 white = along(ambient, seen.photo, 0) + greater(indirect.on(sample.normal), splat(0));
      Vec3 by_normal = indirect.grey();
      float uncertain = 0;
      lamps.for_each(seen.photo, sample, [&](const Light& light, float lit, float nearby) INLINED {
        const Falloff received = falloff(sample.point, sample.normal, light);
        white += lit * received.value * light.intensity;
        by_normal += lit * mean(light.intensity) * received.by_normal;
        uncertain += 4 * nearby * (1 - nearby) * mean(light.intensity) * received.value;
      });
      seen.set(kWhite, white);
      seen.set(kByTilt, sample.tilt(by_normal));
      seen[kSure] = 1 / (1 + square(uncertain / (kUncertainShadow * (mean(white) + black))));
    });
  }
};

// Fills the planes from kHighlight to kHighlightByTilt. `gloss` is each vertex's width and
// strength.
struct ReflectLamps {
  Batch batch;
  Photos photos;
  Lamps lamps;
  Floats gloss;
  float normal_error;

  DEVICE void operator()(const Item& item) const {
    const Sample sample = batch.sample(item);
    const Gloss own = {sample.mean_of(gloss, 0), sample.mean_of(gloss, 1)};
    const Gloss wider = {sycl::sqrt(square(own.width) + square(normal_error)), own.strength};
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const View view = {photos.toward(seen.photo, sample.point), 1};
      const float faint = kFaintLamp * mean(seen.colour(kWhite));
      Vec3 colour{}, by_normal{};
      float nearby = 0, least_miss = 1;
      lamps.for_each(seen.photo, sample, [&](const Light& light, float lit, float) INLINED {
        const Falloff received = falloff(sample.point, sample.normal, light);
        const auto mirrored = [&](const Gloss& lobe) INLINED {
          return highlight(lobe, sample.point, sample.normal, view, light, received).mirrored;
        };
        const Falloff shine = mirrored(own);
        const float grey = lit * mean(light.intensity);
        colour += lit * shine.value * light.intensity;
        by_normal += grey * shine.by_normal;
        nearby += grey * mirrored(wider).value;
        const Vec3 halfway = unit(unit(light.position - sample.point) + view.toward);
        const float miss = 1 - square(dot(halfway, sample.normal));
        least_miss = grey * received.value > faint ? lesser(miss, least_miss) : least_miss;
      });
      const float gain = square(seen[kGain]);
      seen.set(kHighlight, gain * colour);
      seen.set(kHighlightByTilt, gain * sample.tilt(by_normal));
      seen[kNearby] = gain * nearby;
      seen[kMiss] = least_miss;
    });
  }
};

}  // namespace betasurf::mesh
