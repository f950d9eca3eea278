"""From waveforms to heartbeats and breaths: detection, quality, fusion and the kinds of beat."""
