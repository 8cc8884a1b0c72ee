// Every kernel. Each is a function of (item, job), and is launched by its name.
#pragma once

#include "indirect.hpp"
#include "loss.hpp"

#define BETASURF_KERNELS(X) \
  X(make_discs, 64)             \
  X(make_discs_adjoint, 64)     \
  X(fit_leaves, 64)             \
  X(fit_nodes, 64)              \
  X(direct, PACKET_GROUP_SIZE)                 \
  X(compare_normals, 64)        \
  X(score, 64)
