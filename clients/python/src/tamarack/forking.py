"""Turns off gRPC's handlers for `fork`, and so must be imported before gRPC is.

They restart gRPC's threads in a child that is about to `exec`, which then aborts. PySpark starts its
JVM in that way, and could not do so in a process that had made a call.
"""

import os

os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
