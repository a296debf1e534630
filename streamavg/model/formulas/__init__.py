"""From a formula's text to a program whose units have been checked."""
