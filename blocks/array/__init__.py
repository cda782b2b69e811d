"""Blocks for arrays: from samples to images, sources and waveforms."""
