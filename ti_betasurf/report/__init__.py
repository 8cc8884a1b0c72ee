"""Pictures of a run: the preview and the HTML report."""
