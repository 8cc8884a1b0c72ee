// Agreement between the photographs: each sample has one albedo, whatever that may be.
#pragma once

#include "observations.hpp"

namespace betasurf::mesh {

constexpr float kTolerated = 0.6f;  // of its diffuse light: so bright a highlight halves the trust
constexpr float kTooBright = 3;  // an observation that errs this way is likelier to be a highlight
constexpr float kUnlit = 0.1f;   // for the sum of two tones. Agreement on black proves nothing
constexpr float kFixedPoint = 1 << 16, kMostEvidence = 4;

enum Measurement {
  kAlbedo = 0,
  kViews = 3,
  kWhiteness = 4,
  kSureWhiteness = 5,
  kSlope = 6,
  kSpread = 8,
  kSpare = 9,
};

// What is left of some views' weight to check an albedo, once it has been taken from them.
DEVICE float spare_weight(float total, float squares) {
  return greater(total - squares / (total + kTiny), 0);
}

// The multiple of white that is nearest to some tones, by least squares.
struct AlbedoFit {
  Vec3 tones{}, whiteness = splat(kTiny);

  DEVICE void add(float weight, Vec3 white, Vec3 tone) {
    tones += weight * white * tone, whiteness += weight * white * white;
  }
  DEVICE Vec3 albedo() const { return tones / whiteness; }
};

// A white surface's tone, as this photograph would show it.
DEVICE Vec3 shown_white(const Observation& seen) { return seen[kGain] * seen.colour(kWhiteTone); }

DEVICE Vec3 error_of(const Observation& seen, Vec3 albedo) {
  return seen.colour(kTone) - shown_white(seen) * albedo;
}

// Fills the planes from kTrust to kWhiteTone.
struct RemoveHighlights {
  Batch batch;
  float black;
  int is_glossy;

  DEVICE void operator()(const Item& item) const {
    float before = 1e-3f, after = 1e-3f;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      Vec3 light = seen.colour(kLight);
      float trust = seen[kWeight] * (1 - seen[kIsClipped]);
      if (is_glossy) {
        light = greater(light - seen.colour(kHighlight), splat(0));
        before += trust;
        trust /= 1 + square(seen[kNearby] / (kTolerated * (mean(light) + 0.01f)));
        after += trust;
      }
      seen[kTrust] = trust;
      seen.set(kTone, tone(light, black));
      seen.set(kWhiteTone, tone(seen.colour(kWhite), black));
    });
    if (!is_glossy) return;
    const float kept = before / after;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED { seen[kTrust] *= kept; });
  }
};

// Fills kRobustTrust, by some `rounds` of Cauchy's weights, and then each sample's measurements.
struct Match {
  Batch batch;
  Floats variance, found;
  int rounds;

  DEVICE void operator()(const Item& item) const {
    const size_t at = batch.column(item);
    const float sharpness = 1 / variance(0, at);
    AlbedoFit fit;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      fit.add(seen[kTrust], shown_white(seen), seen.colour(kTone));
    });
    for (int round = 0; round < rounds; ++round) {
      const Vec3 albedo = fit.albedo();
      fit = {};
      batch.for_each_seen(item, [&](const Observation& seen) INLINED {
        const Vec3 error = error_of(seen, albedo);
        const float squared = mean(error * error) * (sum(error) > 0 ? kTooBright : 1);
        seen[kRobustTrust] = seen[kTrust] / (1 + sharpness * squared);
        fit.add(seen[kRobustTrust], shown_white(seen), seen.colour(kTone));
      });
    }
    measure(item, fit.albedo());
  }

  DEVICE void measure(const Item& item, Vec3 albedo) const {
    float views = 0, whiteness = 0, sure = 0, lit = 0, lit_squares = 0, errors = 0;
    Tilt slope{};
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const float weight = seen[kRobustTrust], white = mean(seen.colour(kWhiteTone));
      const float own = white + mean(seen.colour(kTone)) > kUnlit ? seen[kTrust] : 0;
      views += weight;
      whiteness += weight * white * white;
      sure += weight * white * white * seen[kSure];
      slope = slope + 0.5f * weight * seen.tilt(kByTilt);
      lit += own, lit_squares += own * own;
      errors += own * length(error_of(seen, albedo));
    });
    const size_t at = batch.column(item);
    const float spare = spare_weight(lit, lit_squares);
    store(&found(kAlbedo, at), found.columns, albedo);
    found(kViews, at) = views;
    found(kWhiteness, at) = whiteness;
    found(kSureWhiteness, at) = sure;
    found(kSlope, at) = slope.u / (whiteness + kTiny);
    found(kSlope + 1, at) = slope.v / (whiteness + kTiny);
    found(kSpread, at) = errors / (sycl::sqrt(3.0f) * (spare + 1e-3f));
    found(kSpare, at) = spare;
  }
};

// Adds the evidence of how much brighter each photograph is than the others foretell. Its sums are
// in fixed point, so their order does not matter.
struct TallyGains {
  Batch batch;
  Ints evidence;
  int stride;  // between the samples that count

  DEVICE void operator()(const Item& item) const {
    float tones = 0, whiteness = kTiny;
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      const float white = mean(seen.colour(kWhiteTone));
      tones += seen[kRobustTrust] * white * mean(seen.colour(kTone));
      whiteness += seen[kRobustTrust] * white * white;
    });
    batch.for_each_seen(item, [&](const Observation& seen) INLINED {
      if (int(batch.column(item)) % stride) return;
      const float expected = tones / whiteness * mean(seen.colour(kWhiteTone));
      const auto add = [&](int row, float tone) INLINED {
        const float product = lesser(seen[kRobustTrust] * expected * tone, kMostEvidence);
        Atomic<int>(evidence(2 * seen.photo + row, int(seen[kGainCell])))
            .fetch_add(int(kFixedPoint * product + 0.5f));
      };
      add(0, mean(seen.colour(kTone)));
      add(1, expected);
    });
  }
};

}  // namespace betasurf::mesh
