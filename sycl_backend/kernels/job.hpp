// The one argument of every kernel. job.py mirrors `Job` field for field.
#pragma once

#include "vec3.hpp"

namespace betasurf {

// Rows of the parameter matrix and of its gradient.
enum Parameter { kPosition = 0, kRotation = 3, kScale = 7, kAlbedo = 9, kOpacity = 12, kBeta = 13 };
constexpr int kParameters = 14;

// Planes of the image and of its gradient.
enum Channel {
  kColour = 0,
  kCoverage = 3,
  kDepthSum = 4,
  kMedianDepth = 5,
  kNormalSum = 6,
  kAlbedoSum = 9,
  kDistortion = 12,
  kThickness = 13,
  kOpacityPrior = 14,
};

// A surfel as rays meet it. The axes are the tangents over their scales.
struct Disc {
  Vec3 centre, normal, axis_u, axis_v, albedo;
  float opacity, exponent;
};

struct Box {
  Vec3 centre, half;  // a negative half extent is an empty box
};

struct Light {
  Vec3 position, intensity;
  Vec3 beam;  // an LED's axis, with its exponent as the length
};

// GGX's α, and a strength of which 1 is plastic's and 0 is matte.
struct Gloss {
  float width, strength;
};

// A surfel's irradiance vectors in a room. Along r, it is open by openness + opening · r.
struct Transfer {
  Vec3 red, green, blue;
  float openness;
  Vec3 opening;
};

// The rays of one image: pixel (i, j) looks along corner + i·across + j·down, one unit of depth.
struct RayGrid {
  Vec3 origin, corner, across, down;
  int width, height, lamp_count;
  float layer_depth, clearance, cutoff;
  int bounces, samples;
  uint32_t seed;
};

// The losses' weights, and where in the photograph the ray grid's pixels lie.
struct Objective {
  int first, column_step, row_step;
  float white_level, smoothing, normal_gate, normal_bend, lit_from;
  float absolute, squared, coverage, distortion, thickness, normal, opacity, retreat, stereo;
};

// The rates and bounds of one step of Adam.
struct Descent {
  float position, rotation, scale, albedo, opacity, beta;
  float memory, first_bias, second_bias, shared_motion, mean_lightness, most_albedo, least_beta;
  float evening;
  int relative;
};

struct Job {
  float* parameters;
  const int* order;  // the surfel in each of the BVH's slots
  Disc* discs;
  Box* boxes;
  float* octets;        // both transposed, in plain C++
  const Light* lights;  // the ambient light, then the lamps
  const float *target, *steering;
  float *image, *d_image, *stencil, *losses, *loss_parts;
  float* tape;
  uint32_t *tape_claimed, *tape_starts;
  int* leaves_tested;  // by each item of the latest `direct`, for `bare_tests`
  float* slabs;        // `slab_count` sets of disc gradients, so that CPU threads never share one
  float* d_parameters;
  float *rig_sums, *d_rig;
  float *memory, *motion;
  const int* neighbours;
  const Transfer* transfers;  // one a surfel
  const float* reflections;
  int surfel_count, leaf_count, first_leaf, slab_count, group_count;
  uint32_t tape_size;
  int keeps_tape, adjoint, with_rig;
  int first_sample, end_sample;  // of the paths that one launch traces
  float damping;                 // times every gradient but the albedo's
  int room_rows;                 // of `reflections`, or 0 without a room
  Gloss gloss;
  RayGrid grid;
  Objective objective;
  Descent descent;
};

}  // namespace betasurf
