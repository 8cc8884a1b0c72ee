// A room's light, from tables of precomputed radiance transfer that the adjoint holds constant.
//
// Each hit takes its diffuse light. The reflection is looked up once a pixel, from the composited
// normal and openness, since each ray of a packet reads the table at a place of its own.
#pragma once

#include "gloss.hpp"
#include "tape.hpp"

namespace betasurf {

constexpr float kNoNormal = 1e-30f;  // added to the normal sum's square, for a ray that misses
constexpr float kPole = 1e-12f;      // the least squared distance from the table's axis

DEVICE const Transfer& load_transfer(const Job& job, int slot) {
  return job.transfers[job.order[slot]];
}

// What a white surface would show.
DEVICE Vec3 irradiance(const Transfer& transfer, Vec3 normal) {
  return greater(
      {dot(normal, transfer.red), dot(normal, transfer.green), dot(normal, transfer.blue)},
      splat(0));
}

DEVICE Vec3 irradiance_adjoint(const Transfer& transfer, Vec3 white, Vec3 d_white) {
  return (white.x > 0 ? d_white.x : 0) * transfer.red +
         (white.y > 0 ? d_white.y : 0) * transfer.green +
         (white.z > 0 ? d_white.z : 0) * transfer.blue;
}

// Weighted sums over a ray's hits, or the derivatives by them.
struct RoomSums {
  Vec3 diffuse, normal, opening;
  float openness, coverage;
};

DEVICE RoomSums sum_room(const Packet& packet, const Job& job, const Ray& ray, const Tape& tape) {
  RoomSums sums{};
  for (int index = 0; index < tape.hits; ++index) {
    const int slot = tape.slot(packet, index);
    const Disc& disc = job.discs[slot];
    const Transfer& transfer = load_transfer(job, slot);
    const float weight = tape.hit(index, kWeight);
    const Vec3 normal = facing(disc, ray) * disc.normal;
    sums.diffuse += weight * disc.albedo * irradiance(transfer, normal);
    sums.normal += weight * normal;
    sums.opening += weight * transfer.opening;
    sums.openness += weight * transfer.openness;
    sums.coverage += weight;
  }
  return sums;
}

// The prefiltered room along a unit vector, and its slopes per radian.
struct Radiance {
  Vec3 value, by_longitude, by_latitude;
};

// Bilinear. Longitude wraps round, and latitude stops at the outer rows' centres.
DEVICE Radiance look_up(const Job& job, Vec3 way) {
  const int rows = job.room_rows, columns = 2 * rows;
  const float cells = rows / kPi, from_axis = sycl::sqrt(way.x * way.x + way.y * way.y);
  const float x = cells * sycl::atan2(way.y, way.x) + (rows - 0.5f);
  const float y = cells * sycl::atan2(way.z, from_axis) + (rows - 1) / 2.0f;
  // Clamped as integers, so that not even a NaN reads outside the table.
  const int i = sycl::clamp(int(x + 1), 0, columns), j = sycl::clamp(int(y + 1), 0, rows);
  const int west = i > 0 ? i - 1 : columns - 1, east = i < columns ? i : 0;
  const int south = j > 0 ? j - 1 : 0, north = j < rows ? j : rows - 1;
  const auto cell = [&](int row, int column) INLINED {
    return load(job.reflections + row * columns + column, rows * columns);
  };
  const float across = x + 1 - i, up = y + 1 - j;
  const Vec3 low_step = cell(south, east) - cell(south, west);
  const Vec3 high_step = cell(north, east) - cell(north, west);
  const Vec3 low = cell(south, west) + across * low_step;
  const Vec3 rise = cell(north, west) + across * high_step - low;
  return {low + up * rise, cells * (low_step + up * (high_step - low_step)), cells * rise};
}

// The factors of a pixel's reflection, and what their adjoint needs.
struct Reflection {
  View view;
  Vec3 normal, mirrored;
  float inverse_length, cosine;  // of the normal sum; between the normal and the view
  float open;                    // the openness, times the coverage
  Fresnel share;
  Radiance radiance;
};

DEVICE Reflection reflect(const Job& job, const Ray& ray, const RoomSums& sums) {
  const View view = view_along(ray);
  const float inverse_length = 1 / sycl::sqrt(dot(sums.normal, sums.normal) + kNoNormal);
  const Vec3 normal = inverse_length * sums.normal;
  const float cosine = dot(normal, view.toward);
  const Vec3 mirrored = 2 * cosine * normal - view.toward;
  const float open = lesser(greater(sums.openness + dot(sums.opening, mirrored), 0), sums.coverage);
  return {view,   normal, mirrored,        inverse_length,
          cosine, open,   fresnel(cosine), look_up(job, mirrored)};
}

DEVICE RoomSums reflect_adjoint(const Reflection& seen, const RoomSums& sums, Vec3 d_colour,
                                RayGradient& d_camera) {
  const Vec3 way = seen.mirrored, toward = seen.view.toward;
  const float d_factor = dot(d_colour, seen.radiance.value), d_open = d_factor * seen.share.value;
  const bool is_full = seen.open >= sums.coverage;
  const float d_openness = (is_full | (seen.open <= 0)) ? 0 : d_open;
  const Vec3 d_radiance = seen.open * seen.share.value * d_colour;
  const float inverse_square = 1 / greater(way.x * way.x + way.y * way.y, kPole);
  const float d_turn = dot(d_radiance, seen.radiance.by_longitude) * inverse_square;
  const float d_rise = dot(d_radiance, seen.radiance.by_latitude) * sycl::sqrt(inverse_square);
  const Vec3 d_way = Vec3{-d_turn * way.y, d_turn * way.x, d_rise} + d_openness * sums.opening;
  const float d_cosine = d_factor * seen.open * seen.share.slope + 2 * dot(d_way, seen.normal);
  const Vec3 d_normal = 2 * seen.cosine * d_way + d_cosine * toward;
  d_camera.direction += view_adjoint(seen.view, d_cosine * seen.normal - d_way);
  return {d_colour, seen.inverse_length * rejection(d_normal, seen.normal), d_openness * way,
          d_openness, is_full ? d_open : 0};
}

DEVICE Vec3 shade_room(const Packet& packet, const Job& job, const Ray& ray, const Tape& tape) {
  if (!packet.any(tape.hits > 0)) return {};
  const RoomSums sums = sum_room(packet, job, ray, tape);
  const Reflection seen = reflect(job, ray, sums);
  return sums.diffuse + seen.open * seen.share.value * seen.radiance.value;
}

// Deposits the albedos' gradient, and adds to each hit's worth and to the derivative by its normal.
DEVICE void shade_room_adjoint(const Packet& packet, const Job& job, const Ray& ray,
                               const Tape& tape, Vec3 d_colour, RayGradient& d_camera) {
  const RoomSums sums = sum_room(packet, job, ray, tape);
  const RoomSums d = reflect_adjoint(reflect(job, ray, sums), sums, d_colour, d_camera);
  for (int index = 0; index < tape.hits; ++index) {
    const int slot = tape.slot(packet, index);
    const Disc& disc = job.discs[slot];
    const Transfer& transfer = load_transfer(job, slot);
    const float weight = tape.hit(index, kWeight), side = facing(disc, ray);
    const Vec3 normal = side * disc.normal, white = irradiance(transfer, normal);
    const Vec3 d_white = d.diffuse * disc.albedo;
    const Vec3 d_normal = d.normal + irradiance_adjoint(transfer, white, d_white);
    const float d_weight = dot(d_white, white) + dot(d.normal, normal) + d.coverage +
                           dot(d.opening, transfer.opening) + d.openness * transfer.openness;
    deposit_albedo(packet, job, slot, weight * d.diffuse * white);
    float* d_normal_rows = &tape.hit(index, kDNormal);
    tape.hit(index, kWorth) += weight * d_weight;
    store(d_normal_rows, tape.stride, load(d_normal_rows, tape.stride) + weight * side * d_normal);
  }
}

}  // namespace betasurf
