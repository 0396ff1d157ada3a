"""What a scan is taken to be: waves, the band, the array, and the rig that bends them."""
