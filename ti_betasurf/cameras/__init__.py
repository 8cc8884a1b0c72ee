"""Camera poses and lenses: as given, or solved from the photographs."""
