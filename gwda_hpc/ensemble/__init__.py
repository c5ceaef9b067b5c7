"""A rank's members, their failures, and the forward models that advance them."""
