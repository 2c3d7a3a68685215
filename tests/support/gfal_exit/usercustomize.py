"""Loaded by the Python that runs gfal2, which then ends with its own status but without the C libraries' clean-up.

OpenSSL frees its tables at exit while a Globus thread may still be closing a connection, and now and then that aborts
a client whose work is done.
"""

import atexit
import ctypes

libc = ctypes.CDLL(None)
# Registered last, so that it runs first.
atexit.register(libc.on_exit, libc._exit, None)
