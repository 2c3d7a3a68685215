"""A Twisted reactor of its own, in a thread."""

import threading
from contextlib import contextmanager

from twisted.internet.epollreactor import EPollReactor
from twisted.internet.threads import blockingCallFromThread


@contextmanager
def running_reactor():
    """`reactor.call(function, ...)` runs it there, and waits for its result or its Deferred."""
    reactor = EPollReactor()
    reactor.call = lambda function, *args: blockingCallFromThread(reactor, function, *args)
    thread = threading.Thread(target=reactor.run, kwargs={"installSignalHandlers": False}, daemon=True)
    thread.start()
    try:
        yield reactor
    finally:
        reactor.callFromThread(reactor.stop)
        thread.join(30)
