"""Tests that change the machine, and so run in the virtual one only."""
