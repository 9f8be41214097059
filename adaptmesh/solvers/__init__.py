"""Newton's method, continuation, and the passes that the refinement loop asks for."""
