"""How a mesh looks in its photographs: visibility, shading, gloss and albedo."""
