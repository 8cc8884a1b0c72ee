// The terms that move a sample, or tilt it, until the photographs agree.
#pragma once

#include "photo_consistency.hpp"

namespace betasurf::mesh {

constexpr float kStiffest = 15;   // times the smoothing: aliasing limits a normal before noise does
constexpr float kFarTilt = 0.3f;  // radians. A pull for more likely comes from a misplaced shadow
constexpr float kMismatch = 0.17f;  // a relative error in tone beyond this costs little more
// All views agree on the background, which proves nothing.
constexpr float kBlackness = 4, kNearlyBlack = 0.08f;

// The stiffness and the pull along the normal. `sheen` is the usual error of a room's reflection.
struct Stereo {
  Batch batch;
  Floats variances, found, term;
  float black, sheen;

  DEVICE void operator()(const Item& item) const {
    const size_t at = batch.column(item);
    AlbedoFit fit;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const Vec3 slope = 0.5f * seen.colour(kByHeight) / tone(seen.colour(kLight), black);
      seen.set(kScratch, slope);
      fit.add(seen[kRobustTrust], shown_white(seen), slope);
    });

    const Vec3 albedo = down(found, kAlbedo, at), explained = fit.albedo();
    const float variance = variances(0, at);
    float stiffness = 0, pull = 0;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const Vec3 slope = seen.colour(kScratch) - shown_white(seen) * explained;
      Vec3 trusted = slope;
      if (sheen > 0) {
        // Reflections match below the surface. But they add the same light to each channel, which
        // shows most in a dark one, so the part that they explain better than noise is left out.
        const Vec3 added = splat(sheen / 2) / tone(seen.colour(kLight), black);
        trusted -= dot(added, slope) / (dot(added, added) + variance) * added;
      }
      stiffness += seen[kRobustTrust] * mean(trusted * slope);
      pull -= seen[kRobustTrust] * mean(trusted * error_of(seen, albedo));
    });
    term(0, at) = stiffness / variance;
    term(1, at) = pull / variance;
  }
};

// The 2 × 2 stiffness and the pull that tilt a sample, until it has one albedo under all lights.
struct PhotometricStereo {
  Batch batch;
  Floats variances, found, term;
  int is_glossy;

  DEVICE void operator()(const Item& item) const {
    const size_t at = batch.column(item);
    const Vec3 albedo = down(found, kAlbedo, at);
    Tilt slopes{};
    float whiteness = kTiny;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const float white = mean(seen.colour(kWhiteTone));
      Tilt by_tilt = square(mean(albedo)) * seen.tilt(kByTilt);
      if (is_glossy) by_tilt = by_tilt + seen.tilt(kHighlightByTilt);
      // The secant: light is linear in the tilt, and tone is not.
      const Tilt slope = 1 / (mean(albedo) * white + mean(seen.colour(kTone))) * by_tilt;
      seen.set(kScratch, slope);
      slopes = slopes + seen[kRobustTrust] * white * slope;
      whiteness += seen[kRobustTrust] * white * white;
    });

    const Tilt explained = 1 / whiteness * slopes;
    const float sharpness = 1 / variances(0, at);
    Tilt first{}, second{}, pull{};
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const Tilt slope = seen.tilt(kScratch) + -mean(seen.colour(kWhiteTone)) * explained;
      const Tilt weighted = seen[kRobustTrust] * seen[kSure] * sharpness * slope;
      first = first + weighted.u * slope, second = second + weighted.v * slope;
      pull = pull + mean(error_of(seen, albedo)) * weighted;
    });
    const float trace = first.u + second.v;
    const float far = (square(pull.u) + square(pull.v)) / square(kFarTilt * (trace + 1));
    const float share = 1 / ((1 + trace / kStiffest) * (1 + far));
    term(0, at) = share * first.u, term(1, at) = share * first.v;
    term(2, at) = share * second.u, term(3, at) = share * second.v;
    term(4, at) = share * pull.u, term(5, at) = share * pull.v;
  }
};

// A sample's total weight, what is spare of that, and its disagreement at each of the `heights`.
struct SearchDepth {
  Batch batch;
  Photos photos;
  Floats heights, costs;
  float black;

  DEVICE void operator()(const Item& item) const {
    const size_t at = batch.column(item);
    const Sample sample = batch.sample(item);
    float total = 0, squares = 0;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      total += sycl::sqrt(seen[kTrust]), squares += seen[kTrust];
    });
    costs(0, at) = total;
    costs(1, at) = spare_weight(total, squares);

    for (int trial = 0; trial < heights.columns; ++trial) {
      const Vec3 point = sample.point + heights(0, trial) * sample.normal;
      AlbedoFit fit;
      batch.for_each_seen(item, [&](const Observation& seen) INLINED {
        const Place place = divided(photos.project(seen.photo, point, 1));
        const Vec3 shown = tone(photos.shown(seen.photo, place).colour, black);
        seen.set(kScratch, shown);
        fit.add(sycl::sqrt(seen[kTrust]), shown_white(seen), shown);
      });
      const Vec3 albedo = fit.albedo();
      float cost = 0;
      batch.for_each_seen(item, [&](const Observation& seen) INLINED {
        const Vec3 expected = shown_white(seen) * albedo;
        const float error = length(seen.colour(kScratch) - expected) / (mean(expected) + 0.1f) +
                            kBlackness * greater(kNearlyBlack - mean(expected), 0);
        cost += sycl::sqrt(seen[kTrust]) * error / (error + kMismatch);
      });
      costs(2 + trial, at) = cost;
    }
  }
};

}  // namespace betasurf::mesh
