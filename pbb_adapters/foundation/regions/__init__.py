"""Regions other than a plain box: a cut box, and the maps that users give."""
