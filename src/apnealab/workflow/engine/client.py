"""What a rule's shell command runs. It hands its job to a warm worker, and waits for the outcome.

It imports next to nothing, so it starts in a few milliseconds.
"""

import socket
import sys

if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(sys.argv[1])
        connection.sendall("\0".join(sys.argv[2:]).encode(errors="surrogateescape"))
        connection.shutdown(socket.SHUT_WR)
        try:
            sys.exit(connection.recv(1) != b"1")
        except KeyboardInterrupt:
            sys.exit(1)
