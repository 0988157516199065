"""A small server on loopback with the OpenAI chat interface, and a rule that plays through the text."""

import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def rule(messages):
    """Restore the first host that seems compromised. It mentions another action first, as a model might."""
    seen = next(each["content"] for each in reversed(messages) if each["content"].startswith("Step"))
    hosts = re.findall(r"(\w+): activity \w+, compromise (?:user|privileged)", seen)
    return f"I could Analyse User1.\n\n**Action:** {f'restore {hosts[0].upper()}' if hosts else 'Sleep'}"


class ChatServer(ThreadingHTTPServer):
    """`answer(messages)` gives a reply, or a pair of a status and a body. With None the server hangs up."""

    request_queue_size = 64

    def __init__(self, answer=rule, port=0, seconds=0.0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.answer, self.seconds, self.requests = answer, seconds, []
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()

    def __exit__(self, *_):
        self.stop()

    def handle_error(self, *_):
        pass


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append(body | {"path": self.path, "key": self.headers["Authorization"]})
        time.sleep(self.server.seconds)
        if (answer := self.server.answer(body["messages"])) is None:
            self.close_connection = True
            return
        usage = {"prompt_tokens": 100, "completion_tokens": 7}
        completion = json.dumps({"choices": [{"message": {"content": answer}}], "usage": usage})
        status, text = answer if isinstance(answer, tuple) else (200, completion)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", len(text.encode()))
        self.send_header("Retry-After-Ms", "1")
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass
