"""The parts of a formula that are Python code: what they may call, and how they are run."""
