"""Speed, memory and accuracy, measured beside peers and against published records."""
