"""A B&R 2003 node made from its manual alone, and the tests against it."""
