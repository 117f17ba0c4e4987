from hypothesis import settings

# Seeded and quick. The first example may compile a kernel, so there is no deadline.
settings.register_profile("densiq", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("densiq")
