"""A two-tier fleet under load and faults, with every response checked. See docs/testing.md."""
