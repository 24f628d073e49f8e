"""Which vertices to speed up first.

Medya, Bogdanov and Singh, Towards Scalable Network Delay Minimization. A path's delay is the sum
over its vertices but the last, and an upgrade sets a vertex's delay to zero.
"""
