"""The whole chain, held to the figures in the manual."""
