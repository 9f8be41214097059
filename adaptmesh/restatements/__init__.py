"""Problems that are solved as others: each is restated, solved, and shown in its own terms."""
