"""A testing facade: it answers the questions of AMWA's controller suites as an operator would.

It types our commands, and reads what the controller's page is given. It never calls the registry or a node itself.
"""

import contextlib
import json
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx

from tests.support import wait_for
from tests.support.servers import COMMAND, Server, cli, free_port

_LONGEST_WAIT = 100  # the suites make a change within a minute


class Operator:
    """`environment` tells our programs which DNS server and domain to browse."""

    def __init__(self, environment, folder):
        self._environment, self._folder = environment, folder
        self._controller = self._noted = self._missing = None

    def answer(self, suite, question):
        """The ids of the resources to pick, or None to press Next."""
        name, about = question["question_id"], question.get("metadata") or {}
        sender, receiver = ((about.get(each) or {}).get("id") for each in ("sender", "receiver"))
        offered = [each["resource"]["id"] for each in question["answers"]]
        match suite, name:
            case _, "pre_tests_message":
                self._open_page()
            case _, "post_tests_message":
                pass
            case "IS-04-04", "test_02" | "test_05":
                self._noted = self._listed("senders")
            case "IS-04-04", "test_03":
                return self._listed("senders")
            case "IS-04-04", "test_04":
                return self._listed("receivers")
            case "IS-04-04", "test_05_1":
                self._missing = wait_for(lambda: self._noted.keys() - self._shown("senders").keys())
                return self._missing
            case "IS-04-04", "test_05_2":
                wait_for(lambda: self._missing <= self._shown("senders").keys(), _LONGEST_WAIT)
            case "IS-05-03", "test_01":
                return [id for id, each in self._listed("receivers").items() if each["is05"]]
            case ("IS-05-03", "test_02") | ("BCP-007-03-02", "test_03"):
                self._type("connect", sender, receiver)
            case "IS-05-03", "test_03":
                self._type("disconnect", receiver)
            case "IS-05-03", "test_04":
                return [id for id, each in self._listed("receivers").items() if each["active"]]
            case "IS-05-03", "test_04_1":
                return [wait_for(lambda: self._shown("receivers")[receiver]["sender_id"])]
            case "IS-05-03", "test_04_2":
                wait_for(lambda: not self._shown("receivers")[receiver]["active"], _LONGEST_WAIT)
            case "BCP-007-03-02", "test_01" | "test_02":
                listed = self._listed("senders" if name == "test_01" else "receivers")
                return [id for id, each in listed.items() if each["transport"] == "mxl"]
            case "BCP-007-03-02", _ if name.startswith("test_04"):
                page = self._controller.get("/api/v1/overview")
                row = page["mismatches"][page["classes"][sender]]
                return [id for id in offered if row[page["classes"][id]] is None]
            case _:
                raise LookupError(f"the operator does not know what to do for {name} of {suite}")
        return None

    def close_page(self):
        if self._controller is not None:
            self._controller.stop()
            self._controller = None

    def _open_page(self):
        port = free_port()
        command, log = [*COMMAND, "controller", "--port", str(port)], self._folder / "controller.log"
        self._controller = Server(command, log, port=port, env=self._environment)
        wait_for(lambda: self._controller.get("/api/v1/overview")["registry"], explain=lambda: self._controller.log)

    def _type(self, *arguments):
        done = cli(*arguments, env=self._environment)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def _listed(self, kind):
        return {each["id"]: each for each in json.loads(self._type("ls", "--json"))[kind]}

    def _shown(self, kind):
        return {each["id"]: each for each in self._controller.get("/api/v1/overview")[kind]}


@contextlib.contextmanager
def serving(suite, operator):
    """Gives the port on which the suite is to ask, and a list of what the operator could not do."""
    troubles = []

    def reply(question):
        picked = None
        try:
            picked = operator.answer(suite, question)
        except Exception:
            troubles.append(f"{question['question_id']}: {traceback.format_exc()}")
        chosen = [each["answer_id"] for each in question["answers"] if each["resource"]["id"] in (picked or ())]
        forms = {"multi_choice": chosen, "single_choice": chosen[0] if len(chosen) == 1 else None}
        body = {"question_id": question["question_id"], "answer_response": forms.get(question["test_type"])}
        httpx.post(question["answer_uri"], json=body, trust_env=False)

    class Questions(BaseHTTPRequestHandler):
        def do_POST(self):
            question = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(202)
            self.send_header("Content-Length", "0")
            self.end_headers()
            if "question_id" in question:
                threading.Thread(target=reply, args=[question], daemon=True).start()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Questions) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port, troubles
        finally:
            server.shutdown()
            operator.close_page()
