"""From paths to a room, by the image method. `mapping` is the way in."""
