"""Drawing images, maps and layouts, and wording their captions."""
