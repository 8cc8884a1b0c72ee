"""Triangle meshes: topology, rays, remeshing, simplification and the Chamfer distance."""
