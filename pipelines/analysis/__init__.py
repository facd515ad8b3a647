"""Every step, for one queue or many."""
