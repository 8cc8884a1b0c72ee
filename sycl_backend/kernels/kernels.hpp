// Every kernel. Each is a function of (item, job), and is launched by its name.
#pragma once

#include "adam.hpp"
#include "bare_tests.hpp"
#include "indirect.hpp"
#include "loss.hpp"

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
