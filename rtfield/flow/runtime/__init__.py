"""Stepping blocks within their budgets, in threads and processes, and supervising them."""
