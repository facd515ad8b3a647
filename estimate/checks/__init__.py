"""Statistical tests of the usual assumptions."""
