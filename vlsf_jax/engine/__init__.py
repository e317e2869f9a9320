"""The one walk, spread over chunks, devices and hosts. It names no channel and no rule."""
