"""Environments, generic over problems."""
