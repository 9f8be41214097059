"""`BVP.conservative`: solve its first-order system, and show the user's components alone."""
