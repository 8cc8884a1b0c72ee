"""From a scene to surfels: settings, start, density control and the loop."""
