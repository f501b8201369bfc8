"""From stored signals or a file to an outcome: the one path of live runs, re-analyses and imports."""
