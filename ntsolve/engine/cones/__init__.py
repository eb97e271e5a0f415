"""One object per family of equal cones, each working on a flat slice of s and z."""
