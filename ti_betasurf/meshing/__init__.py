"""From rendered depth maps to a mesh, closed or open."""
