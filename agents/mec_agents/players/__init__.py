"""Policies of any kind behind one interface, and playing them on instances."""
