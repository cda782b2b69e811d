"""From each moment's detections to tracks with lasting ids."""
