import os

from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"  # not by import: a wheel is tested without Matplotlib
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
