"""Fast tests that say pass, fail or unsure, and never disagree with LAPACK."""
