// What a room makes of the observations in one pass, which are those of the photographs it
// `lights`.
#pragma once

#include "lamp_lighting.hpp"

namespace betasurf::mesh {

constexpr int kTableRows = 48;          // by latitude, with twice as many columns by longitude
constexpr float kUnevenShadow = 0.15f;  // of its light, at which a sample counts for half

DEVICE Place in_table(Vec3 way) {
  const float level = sycl::sqrt(square(way.x) + square(way.y));
  return {(1 / kPi) * sycl::atan2(way.y, way.x), (2 / kPi) * sycl::atan2(way.z, level)};
}

DEVICE int table_cell(Place place) {
  const int row = clamped(kTableRows / 2 * (place.y + 1), 0, kTableRows - 1);
  return 2 * kTableRows * row + int(clamped(kTableRows * (place.x + 1), 0, 2 * kTableRows - 1));
}

// Fills the planes from kWhite to kByTilt. `change` is what shadows and bounces add to the open
// room's irradiance vectors at each vertex, and then how uneven that is.
struct ShadeInRoom {
  Batch batch;
  Ints lights;
  Floats open, change;
  float darkest;

  DEVICE void operator()(const Item& item) const {
    const Sample sample = batch.sample(item);
    const int cell = table_cell(in_table(sample.normal));
    const Irradiance own = irradiance_at(sample, change);
    const Irradiance all = {own.red + down(open, 0, cell), own.green + down(open, 3, cell),
                            own.blue + down(open, 6, cell)};
    const Vec3 white = greater(all.on(sample.normal), splat(darkest));
    const Tilt by_tilt = sample.tilt(all.grey());
    const float sure = 1 / (1 + square(sample.mean_of(change, 9) / (kUnevenShadow * mean(white))));
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      if (!lights(0, seen.photo)) return;
      seen.set(kWhite, white);
      seen.set(kByTilt, by_tilt);
      seen[kSure] = sure;
    });
  }
};

// Fills the planes of the highlight. `reflections` is an image by the mirrored direction, and
// `slopes` its grey's gradient. `unshadowed` is the share of that which arrives, by the `point`
// that is nearest to a vertex and the `direction` that is nearest to a cell.
struct ReflectRoom {
  Batch batch;
  Photos photos;
  Ints lights, point, direction;
  Floats unshadowed, reflections, slopes;
  float grazing;  // what Fresnel's term gains at the most

  DEVICE void operator()(const Item& item) const {
    constexpr Image kColours = {0, 2 * kTableRows, kTableRows};
    const Sample sample = batch.sample(item);
    const int shares = point(0, sample.a) * unshadowed.columns;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      if (!lights(0, seen.photo)) return;
      const Vec3 toward = photos.toward(seen.photo, sample.point);
      const float facing = dot(sample.normal, toward);
      const Place place = in_table(2 * facing * sample.normal - toward);
      const int cell = table_cell(place);
      const float share = unshadowed(0, shares + direction(0, cell));
      const float gain = share * square(seen[kGain]), fourth = square(square(1 - facing));
      const float reflected = kPlastic + grazing * fourth * (1 - facing);
      const Vec3 light = gain * look_up(reflections, kColours, place).colour;
      const Vec3 slope = 2 * gain * reflected * down(slopes, 0, cell);
      const float by_facing = dot(slope, sample.normal) - 5 * grazing * fourth * mean(light);
      seen.set(kHighlight, reflected * light);
      seen.set(kHighlightByTilt, sample.tilt(facing * slope + by_facing * toward));
      seen[kNearby] = reflected * mean(light);
    });
  }
};

}  // namespace betasurf::mesh
