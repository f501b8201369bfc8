"""Mutation testing of the code that stops the machine and gives verdicts. See `__main__` for the method."""
