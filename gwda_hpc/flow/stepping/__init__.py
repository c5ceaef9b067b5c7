"""One time step of a batch of members: a single solve if the flow is linear, or else Newton's method."""
