"""Whether this installation works, on each platform: what `ncmcmove doctor` prints."""
