"""Asking a slow tax engine as little, and as seldom, as possible."""
