"""What the commands do: fits that fill a run folder, alone or in batches."""
