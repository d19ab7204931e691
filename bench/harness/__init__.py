"""The code behind bench/run.py."""
