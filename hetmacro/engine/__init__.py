"""The one engine. A feature is a stage, a method is a driver, and neither knows the other."""
