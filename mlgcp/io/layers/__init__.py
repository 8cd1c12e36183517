"""From a source to layers: DataArrays over y and x, with their coordinate system in attrs["crs"]."""
