"""Maximum flows, their least cost, and flows over time."""
