"""Equilibria and optima of traffic that reacts to jams."""
