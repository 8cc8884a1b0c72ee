"""The kernels that compare a mesh with its photographs, with a namesake in kernels/mesh each."""
