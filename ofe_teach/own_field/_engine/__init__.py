"""The fast route to the same answer. No lesson needs you to read it."""
