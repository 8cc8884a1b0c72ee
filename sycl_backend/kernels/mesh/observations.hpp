// An observation is one sample in one photograph. rendering/mesh_kernels.py describes the tables.
#pragma once

#include "table.hpp"

namespace betasurf::mesh {

constexpr float kEdgeOn = 0.2f;  // below this cosine a pixel holds too much of what lies beyond
constexpr int kGainCells = 52;

enum Plane {
  kWeight = 0,
  kLight = 1,
  kIsClipped = 4,
  kGain = 5,
  kGainCell = 6,
  kByHeight = 7,
  kWhite = 10,
  kSure = 13,
  kByTilt = 14,
  kHighlight = 16,
  kMiss = 19,
  kNearby = 20,
  kHighlightByTilt = 21,
  kTrust = 23,
  kTone = 24,
  kWhiteTone = 27,
  kRobustTrust = 30,
  kScratch = 31,
};
enum CameraColumn { kProjection = 0, kEye = 12, kCeiling = 15, kDensity = 18 };

// Light is compared by its square root, where noise is about even and products stay so.
DEVICE Vec3 tone(Vec3 light, float black) { return root(light + splat(black)); }

// A change of the normal, along a sample's two tangents.
struct Tilt {
  float u, v;
};

DEVICE Tilt operator+(Tilt a, Tilt b) { return {a.u + b.u, a.v + b.v}; }
DEVICE Tilt operator*(float s, Tilt a) { return {s * a.u, s * a.v}; }

struct Sample {
  Vec3 point, tangent, bitangent, normal;
  int a, b, c;  // the vertices whose visibility and shadows it shares

  DEVICE Tilt tilt(Vec3 way) const { return {dot(tangent, way), dot(bitangent, way)}; }
  DEVICE float mean_of(const Floats& per_vertex, int row) const {
    return mean({per_vertex(row, a), per_vertex(row, b), per_vertex(row, c)});
  }
  DEVICE Vec3 mean_vector(const Floats& per_vertex, int row) const {
    return {mean_of(per_vertex, row), mean_of(per_vertex, row + 1), mean_of(per_vertex, row + 2)};
  }
};

struct Observation {
  int photo;
  float* first;
  size_t stride;

  DEVICE float& operator[](int plane) const { return first[plane * stride]; }
  DEVICE Vec3 colour(int plane) const { return load(first + plane * stride, stride); }
  DEVICE Tilt tilt(int plane) const { return {(*this)[plane], (*this)[plane + 1]}; }
  DEVICE void set(int plane, Vec3 a) const { store(first + plane * stride, stride, a); }
  DEVICE void set(int plane, Tilt a) const { (*this)[plane] = a.u, (*this)[plane + 1] = a.v; }
};

// Observations are (work-groups, photographs, planes × lanes). A work-group's lie together: spread
// over long rows, they take a CPU five times as long to read.
struct Batch {
  Floats observations, samples;
  Ints corners;
  int first;

  DEVICE size_t column(const Item& item) const { return first + item.get_global_id(0); }
  DEVICE Sample sample(const Item& item) const {
    const size_t at = column(item);
    return {down(samples, 0, at), down(samples, 3, at), down(samples, 6, at), down(samples, 9, at),
            corners(0, at),       corners(1, at),       corners(2, at)};
  }
  DEVICE Observation observation(const Item& item, int photo) const {
    const size_t row = item.get_group(0) * observations.rows + photo;
    return {photo, observations.data + row * observations.columns + item.get_local_id(0),
            item.get_local_range(0)};
  }
  template <class Visit>
  DEVICE void for_each_seen(const Item& item, Visit visit) const {
    for (int photo = 0; photo < observations.rows; ++photo) {
      const Observation seen = observation(item, photo);
      const bool is_seen = seen[kWeight] > 0;
      if (!Packet{item}.any(is_seen)) continue;  // or a CPU would do the work, masked
      if (is_seen) visit(seen);
    }
  }
};

struct Photos {
  Floats cameras;
  Ints images;
  Floats pixels;

  DEVICE Vec3 toward(int photo, Vec3 point) const {
    return unit(along(cameras, photo, kEye) - point);
  }
  // In homogeneous coordinates. `w` is 1 for a point, and 0 for a direction.
  DEVICE Vec3 project(int photo, Vec3 a, float w) const {
    const auto row = [&](int first) INLINED {
      return dot(along(cameras, photo, first), a) + w * cameras(photo, first + 3);
    };
    return {row(kProjection), row(kProjection + 4), row(kProjection + 8)};
  }
  DEVICE Shown shown(int photo, Place place) const {
    return look_up(pixels, {images(photo, 0), images(photo, 1), images(photo, 2)}, place);
  }
};

DEVICE float nearness(Vec3 projected) { return 1 / greater(projected.z, 1e-6f); }
DEVICE Place divided(Vec3 projected) {
  return {nearness(projected) * projected.x, nearness(projected) * projected.y};
}

DEVICE int gain_cell(float place) {
  return clamped(kGainCells / 2 * (place + 1), 0, kGainCells - 1);
}

// Fills the planes from kWeight to kByHeight.
struct Observe {
  Batch batch;
  Photos photos;
  Ints visible;
  Floats gains;

  DEVICE void operator()(const Item& item) const {
    const Sample sample = batch.sample(item);
    int bits = 0;
    for (int photo = 0; photo < batch.observations.rows; ++photo) {
      if (const int row = photo / 32; photo % 32 == 0) {
        bits = visible(row, sample.a) & visible(row, sample.b) & visible(row, sample.c);
      }
      const float cosine = dot(photos.toward(photo, sample.point), sample.normal);
      const float facing = (bits >> photo % 32 & 1) ? greater(cosine - kEdgeOn, 0) : 0;
      const float weight = photos.cameras(photo, kDensity) * square(facing * (1 / (1 - kEdgeOn)));
      batch.observation(item, photo)[kWeight] = weight;
    }
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const Vec3 at = photos.project(seen.photo, sample.point, 1);
      const Vec3 rise = nearness(at) * photos.project(seen.photo, sample.normal, 0);
      const Place place = divided(at);
      const auto [light, by_x, by_y] = photos.shown(seen.photo, place);
      const Vec3 over = light - along(photos.cameras, seen.photo, kCeiling);
      const int cell = gain_cell(place.y) * kGainCells + gain_cell(place.x);
      seen.set(kLight, light);
      seen[kIsClipped] = greater(greater(over.x, over.y), over.z) >= 0 ? 1 : 0;
      seen[kGain] = gains(seen.photo, cell);
      seen[kGainCell] = cell;
      seen.set(kByHeight, (rise.x - place.x * rise.z) * by_x + (rise.y - place.y * rise.z) * by_y);
    });
  }
};

// For the host: some planes from the `first` on, as (planes × photographs, samples).
struct CopyPlanes {
  Batch batch;
  Floats copy;
  int first;

  DEVICE void operator()(const Item& item) const {
    const int photos = batch.observations.rows;
    for (int row = 0; row < copy.rows; ++row) {
      const Observation seen = batch.observation(item, row % photos);
      copy(row, batch.column(item)) = seen[kWeight] > 0 ? seen[first + row / photos] : 0;
    }
  }
};

}  // namespace betasurf::mesh
