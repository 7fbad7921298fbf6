import gc

# Tracing makes many objects that stay alive. Looking through them less often saves a twentieth of the time.
gc.set_threshold(100_000)
