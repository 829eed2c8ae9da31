"""The method `rational`: a spectrum as a sum of poles, which no grid of frequencies limits. Begin with `elements`."""
