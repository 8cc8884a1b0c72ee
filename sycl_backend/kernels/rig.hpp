// The gradient by the rig, which is the camera and the lights.
//
// Every ray adds to the same few numbers, so each lane keeps sums of its own, laid out like the
// tape's rows. That takes no atomics on any device.
#pragma once

#include "packet.hpp"

namespace betasurf {

// The ray grid's four vectors, then the table of lights.
enum RigRow { kDOrigin = 0, kDCorner = 3, kDAcross = 6, kDDown = 9, kDLights = 12 };
enum LightColumn { kDPosition = 0, kDIntensity = 3, kDBeam = 6, kLightColumns = 9 };

// The derivatives by a ray's origin and by its direction.
struct RayGradient {
  Vec3 origin, direction;

  // Adds the derivative by the point origin + t·direction, at a fixed t.
  DEVICE void pull(float t, Vec3 d_point) { origin += d_point, direction += t * d_point; }

  // For a shadow ray, whose far end is the lamp.
  DEVICE Vec3 by_lit_point() const { return origin - direction; }
};

DEVICE int rig_rows(const Job& job) { return kDLights + (1 + job.grid.lamp_count) * kLightColumns; }

DEVICE void add_to_rig(const Packet& packet, const Job& job, int row, Vec3 value) {
  if (!job.with_rig) return;
  const size_t lanes = packet.item.get_local_range(0);
  float* sums = job.rig_sums + (packet.item.get_group(0) * rig_rows(job) + row) * lanes;
  float* own = sums + packet.item.get_local_id(0);
  store(own, lanes, load(own, lanes) + job.damping * value);
}

DEVICE void deposit_camera(const Packet& packet, const Job& job, const Pixel& pixel,
                           const RayGradient& d_ray) {
  add_to_rig(packet, job, kDOrigin, d_ray.origin);
  add_to_rig(packet, job, kDCorner, d_ray.direction);
  add_to_rig(packet, job, kDAcross, pixel.column * d_ray.direction);
  add_to_rig(packet, job, kDDown, pixel.row * d_ray.direction);
}

DEVICE void deposit_ambient(const Packet& packet, const Job& job, Vec3 d_ambient) {
  add_to_rig(packet, job, kDLights + kDIntensity, d_ambient);
}

DEVICE void deposit_lamp(const Packet& packet, const Job& job, int lamp, LightColumn column,
                         Vec3 value) {
  add_to_rig(packet, job, kDLights + (1 + lamp) * kLightColumns + column, value);
}

// Kernel, one work-group a row. Sums over the groups that traced, and leaves zeros for the next
// adjoint. The host adds up the lanes.
DEVICE void sum_rig(const Item& item, const Job& job) {
  const size_t lanes = item.get_local_range(0), rows = item.get_group_range(0);
  float total = 0;
  for (int group = 0; group < job.group_count; ++group) {
    float& sum = job.rig_sums[group * rows * lanes + item.get_global_id(0)];
    total += sum;
    sum = 0;
  }
  job.d_rig[item.get_global_id(0)] = total;
}

}  // namespace betasurf
