"""Everyday blocks on samples: gain, channels, filters, rates, merging and triggering."""
