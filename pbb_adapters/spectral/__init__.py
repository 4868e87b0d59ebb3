"""The mathematics. Nothing here knows a framework, a file or a screen."""
