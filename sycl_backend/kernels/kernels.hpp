// Every kernel, to be launched by its name. The surfels' are functions of (item, job).
#pragma once

#include "adam.hpp"
#include "bare_tests.hpp"
#include "indirect.hpp"
#include "loss.hpp"
#include "mesh/room_lighting.hpp"
#include "mesh/stereo.hpp"

#define BETASURF_KERNELS(X) \
  X(make_discs)             \
  X(make_discs_adjoint)     \
  X(fit_leaves)             \
  X(fit_nodes)              \
  X(direct)                 \
  X(direct_general)         \
  X(sum_rig)                \
  X(compare_normals)        \
  X(score)                  \
  X(sum_losses)             \
  X(adam)                   \
  X(share_motion)           \
  X(follow_neighbours)      \
  X(bare_tests)

// These take most of the time to compile, so a device that can gets only its own kind's.
#define BETASURF_CPU_KERNELS(X) X(indirect) X(indirect_adjoint)
#define BETASURF_GPU_KERNELS(X) X(indirect_lone) X(indirect_adjoint_lone)

// A mesh's are function objects, whose fields are their arguments.
#define BETASURF_MESH_KERNELS(X)           \
  X(observe, Observe)                      \
  X(copy_planes, CopyPlanes)               \
  X(shade_by_lamps, ShadeByLamps)          \
  X(reflect_lamps, ReflectLamps)           \
  X(shade_in_room, ShadeInRoom)            \
  X(reflect_room, ReflectRoom)             \
  X(remove_highlights, RemoveHighlights)   \
  X(match, Match)                          \
  X(tally_gains, TallyGains)               \
  X(stereo, Stereo)                        \
  X(photometric_stereo, PhotometricStereo) \
  X(search_depth, SearchDepth)
