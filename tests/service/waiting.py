import socket
import time

PATIENCE = 120  # seconds; reached only when a test is failing


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def half_sent(client, path, length, part):
    """An open connection that has promised a body of `length` and sent `part` of it."""
    connection = socket.create_connection(("127.0.0.1", client.base_url.port), PATIENCE)
    connection.sendall(f"POST {path} HTTP/1.1\r\nhost: x\r\ncontent-length: {length}\r\n\r\n".encode() + part)
    return connection
