// What the direct-light primal leaves for its adjoint: each packet's hits, then its layers.
//
// A row holds one float for each ray of the packet. All packets claim stretches of rows from one
// pool. One that runs out claims a longer stretch and starts again, and when the pool runs out the
// host doubles it, so no hit is ever dropped.
#pragma once

#include "packet.hpp"

namespace betasurf {

// The moments are of inverse depth, about that of the nearest hit.
enum HeaderRow {
  kHitCount,
  kLayerCount,
  kNearest,
  kMoment0,
  kMoment1,
  kMoment2,
  kMedian,
  kHeaderRows
};

// A hit of any ray is a record for all of them, with α = 0 for those that miss. kWeight holds the
// transmittance until all hits are in. The rows from kWorth on are the adjoint's scratch space.
enum HitRow { kSlot, kDepth, kAlpha, kWeight, kWorth, kDDepth, kDNormal, kHitRows = kDNormal + 3 };

enum LayerRow { kStart, kLayerWeight, kMeanDepth, kLayerRows };

// Each light's τ at the layer, and the colour that the layer would have with τ = 1. After these
// come the slots of the occluders, light by light.
enum LightRow { kTau, kOccluderCount, kUnshadowed, kLightRows = kUnshadowed + 3 };

struct Tape {
  float* rows = nullptr;  // the same for all lanes: a CPU compiler then sees each row as one vector
  size_t stride, lane;
  int layer_rows;
  uint32_t start = 0;
  int room = 0, hits = 0, layer_at = 0, end = kHeaderRows;
  bool ran_out = false;

  DEVICE Tape(const Packet& packet, const Job& job)
      : stride(packet.width()),
        lane(packet.lane()),
        layer_rows(kLayerRows + job.grid.lamp_count * kLightRows) {}

  DEVICE float& row(int index) const { return rows[index * stride + lane]; }
  DEVICE float& header(HeaderRow field) const { return row(field); }
  DEVICE float& hit(int index, HitRow field) const {
    return row(kHeaderRows + index * kHitRows + field);
  }
  DEVICE float& layer(LayerRow field) const { return row(layer_at + field); }
  DEVICE float& light(int index, LightRow field) const {
    return row(layer_at + kLayerRows + index * kLightRows + field);
  }
  DEVICE int slot(const Packet& packet, int index) const { return packet.first(hit(index, kSlot)); }

  DEVICE void set_hit_count(int count) { hits = count, end = kHeaderRows + count * kHitRows; }
  DEVICE void next_layer() { layer_at = end, end += layer_rows; }
  DEVICE float& next_occluder() { return row(end++); }

  // Whether one more record of any kind would fit. Once false, the packet's trace is void.
  DEVICE bool has_room() {
    ran_out |= end + kHitRows + layer_rows > room;
    return !ran_out;
  }

  // The broadcasts tell Intel's CPU compiler that the lanes still agree, which spares it gathers.
  DEVICE void begin(const Packet& packet, const Job& job) {
    rows = job.tape + packet.first(start), room = packet.first(room);
    ran_out = false, layer_at = 0, set_hit_count(0);
  }

  // Takes a fresh stretch if this one ran out. False if it did not, or if the pool has none.
  DEVICE bool claim(const Packet& packet, const Job& job) {
    if (!packet.any(ran_out & (room >= 0))) return false;
    const int fair_share = job.tape_size / packet.item.get_global_range(0);
    room = sycl::max(fair_share / 2, 2 * room + 1);
    const uint32_t size = room * stride;
    start = packet.first(Atomic<uint32_t>(*job.tape_claimed).fetch_add(packet.leads() ? size : 0));
    room = start + size <= job.tape_size ? room : -1;
    return true;
  }

  // Leaves the pixel's rows for the adjoint to `find`, or lets the next packet write over them.
  DEVICE void finish(const Job& job, const Pixel& pixel) {
    if (!job.keeps_tape) return;
    job.tape_starts[pixel.turn] = start;
    start += end * stride, room -= end;
  }

  DEVICE void find(const Packet& packet, const Job& job, const Pixel& pixel) {
    start = job.tape_starts[pixel.turn];
    begin(packet, job);
    set_hit_count(packet.first(header(kHitCount)));
  }
};

}  // namespace betasurf
