import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.support.servers", "tests.support.workers", "tests.support.desk", "tests.support.fitting"]
