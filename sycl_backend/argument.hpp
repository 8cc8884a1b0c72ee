// A kernel's one argument, as Python has laid it out.
#pragma once

#include <cstring>
#include <stdexcept>

struct Argument {
  const void* bytes;
  size_t size;

  template <class T>
  T as() const {
    if (size != sizeof(T)) throw std::invalid_argument("a kernel was given the wrong arguments");
    T value;
    std::memcpy(&value, bytes, size);
    return value;
  }
};
