"""How far each cue is believed, against the smoothness term."""

from typing import NamedTuple


class Weights(NamedTuple):
    stereo: float  # more lets the pixels' aliasing roughen the surface
    shading: float  # more turns faint albedo into bumps
    broad_rings: int  # a shading error as broad as this is the light's fault, and not the shape's
    crease: float  # radians between two faces, beyond which they barely smooth each other


UNDER_LAMPS = Weights(stereo=0.25, shading=0.12, broad_rings=12, crease=0.5)
IN_ROOM = Weights(stereo=0.7, shading=0.35, broad_rings=35, crease=0.35)  # whose cues are fainter
