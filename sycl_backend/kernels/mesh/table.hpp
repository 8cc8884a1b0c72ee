// The arrays that a mesh's kernels take. Each kernel is a function object, with one item a sample.
#pragma once

#include "../packet.hpp"

namespace betasurf::mesh {

constexpr float kTiny = 1e-12f;

// A C array, with the sizes of its last two axes.
template <class T>
struct Table {
  T* data;
  int rows, columns;

  // An int column lets a CPU gather twice as many at once; a size_t tells it that it need not.
  template <class Index>
  DEVICE T& operator()(int row, Index column) const {
    return (data + size_t(row) * columns)[column];
  }
};

using Floats = Table<float>;
using Ints = Table<int>;

// Three rows of a column, and three columns of a row.
template <class Index>
DEVICE Vec3 down(const Floats& table, int row, Index column) {
  return {table(row, column), table(row + 1, column), table(row + 2, column)};
}
DEVICE Vec3 along(const Floats& table, int row, int column) { return load(&table(row, column), 1); }

DEVICE float square(float a) { return a * a; }
DEVICE float clamped(float a, float least, float most) { return lesser(greater(a, least), most); }
DEVICE float mean(Vec3 a) { return (1.0f / 3) * sum(a); }
DEVICE float length(Vec3 a) { return sycl::sqrt(dot(a, a)); }
DEVICE Vec3 unit(Vec3 a) { return 1 / (length(a) + kTiny) * a; }
DEVICE Vec3 root(Vec3 a) { return {sycl::sqrt(a.x), sycl::sqrt(a.y), sycl::sqrt(a.z)}; }

// In an image, from −1 to 1.
struct Place {
  float x, y;
};

// RGB pixels, row by row from the `first` float.
struct Image {
  int first, width, height;
};

// A colour, and its derivatives by the place.
struct Shown {
  Vec3 colour, by_x, by_y;
};

DEVICE Shown look_up(const Floats& pixels, const Image& image, Place place) {
  const float x = clamped(0.5f * image.width * (place.x + 1) - 0.5f, 0, image.width - 1);
  const float y = clamped(0.5f * image.height * (place.y + 1) - 0.5f, 0, image.height - 1);
  const int left = x, top = y, here = 3 * (top * image.width + left);
  const int right = left + 1 < image.width ? 3 : 0;
  const int below = top + 1 < image.height ? 3 * image.width : 0;
  const float* first = pixels.data + image.first;
  const auto pixel = [&](int at) INLINED { return Vec3{first[at], first[at + 1], first[at + 2]}; };
  const Vec3 corner = pixel(here), by_x = pixel(here + right) - corner;
  const Vec3 lower = pixel(here + below), twist = pixel(here + below + right) - lower - by_x;
  const Vec3 by_y = lower - corner + (x - left) * twist;
  return {corner + (x - left) * by_x + (y - top) * by_y,
          0.5f * image.width * (by_x + (y - top) * twist), 0.5f * image.height * by_y};
}

}  // namespace betasurf::mesh
