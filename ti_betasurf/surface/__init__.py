"""From depth maps to a mesh, and the distance between meshes."""
