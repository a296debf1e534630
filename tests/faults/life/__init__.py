"""A seeded life of a tiny plant, in which all that happens to a plant in years happens in a few days.

plant.py has the model with its edits, and the historian. life.py has the machinery, steps.py all that can
happen, and invariants.py what must hold after each step. To add a kind of edit, add a line to `CHOICES` and use
it in `model_text`. To add a step, write a function with `@step`.
"""
