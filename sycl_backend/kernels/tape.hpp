// What the direct-light primal leaves for its adjoint: each packet's hits, then its layers.
//
// A work-group writes its packets one after another, and the adjoint reads them in that order. A
// row holds one float for each ray. When the rows run out the host doubles them and starts again,
// so no hit is ever dropped.
#pragma once

#include "packet.hpp"

namespace betasurf {

// The moments are of inverse depth, about the first layer's.
enum HeaderRow { kHitCount, kLayerCount, kMoment0, kMoment1, kMoment2, kMedian, kHeaderRows };

// A hit of any ray is a record for all of them, with α = 0 for those that miss. kWeight holds the
// transmittance until all hits are in. The rows from kWorth on are the adjoint's scratch space.
enum HitRow { kSlot, kDepth, kAlpha, kWeight, kWorth, kDDepth, kDNormal, kHitRows = kDNormal + 3 };

enum LayerRow { kStart, kLayerWeight, kMeanDepth, kLayerRows };

// After each layer, for each light: τ, and the colour that the layer would have with τ = 1.
enum LightRow { kTau, kUnshadowed, kLightRows = kUnshadowed + 3 };

struct Tape {
  float* rows;  // the same for all lanes: a CPU compiler then sees each row as one vector
  size_t stride, lane;
  int room, light_count;
  int hits = 0, layers = 0;

  DEVICE Tape(const Item& item, const Job& job)
      : stride(item.get_local_range(0)), lane(item.get_local_id(0)), room(job.tape_rows), light_count(job.shot.light_count) {
    rows = job.tape + item.get_group(0) * stride * job.tape_rows;
  }

  DEVICE int layer_row(int layer) const {
    return kHeaderRows + hits * kHitRows + layer * (kLayerRows + light_count * kLightRows);
  }
  DEVICE float& header(HeaderRow row) const { return rows[row * stride + lane]; }
  DEVICE float& hit(int hit, HitRow row) const {
    return rows[(kHeaderRows + hit * kHitRows + row) * stride + lane];
  }
  DEVICE float& layer(int layer, LayerRow row) const {
    return rows[(layer_row(layer) + row) * stride + lane];
  }
  DEVICE float& light(int layer, int light, LightRow row) const {
    return rows[(layer_row(layer) + kLayerRows + light * kLightRows + row) * stride + lane];
  }
  DEVICE int slot(const Packet& packet, int index) const { return packet.first(hit(index, kSlot)); }

  // Whether one more hit and one more layer would fit. Once false, the launch is void.
  DEVICE bool has_room(const Job& job) const {
    const bool fits = layer_row(layers + 1) + kHitRows <= room;
    if (!fits) *job.overflowed = 1;
    return fits;
  }

  DEVICE void next_packet() {
    const int used = layer_row(layers);
    rows += used * stride;
    room -= used;
    hits = layers = 0;
  }
};

}  // namespace betasurf
