"""The Taichi path tracer and its handwritten adjoints: the reference backend."""
