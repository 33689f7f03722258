"""The inputs and checkpoints that record_references.py records replies for."""
