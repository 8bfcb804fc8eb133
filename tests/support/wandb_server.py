"""As much of a W&B server as a run needs, on loopback. It remembers what it is sent."""

import contextlib
import gzip
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self.server_port}"
        self.url = f"http://{self.host}"
        self.requests, self.runs, self.files, self.history, self.artifacts = [], {}, {}, [], []
        self.summary, self.views, self.configs, self.bodies = "{}", [], [], []

    def answer(self, query, variables):
        if "upsertBucket" in query:
            self.configs += [json.loads(variables["config"])] if variables.get("config") else []
            name = variables.get("name") or variables["id"]
            project = {"name": self.runs.setdefault(name, variables.get("project")), "entity": {"name": "team"}}
            bucket = {"id": name, "name": name, "displayName": name, "config": "{}", "project": project}
            return {"upsertBucket": {"bucket": bucket | {"historyLineCount": 0}, "inserted": True}}
        if "upsertView" in query and variables["projectName"] in self.runs.values():
            self.views.append(variables)
            return {"upsertView": {"view": {"id": "1", "name": variables["name"], "updatedAt": None}, "inserted": True}}
        if "upsertView" in query:
            raise LookupError("project not found")
        if "RunResumeStatus" in query:
            counts = {"logLineCount": 0, "eventsLineCount": 0, "historyLineCount": len(self.history)}
            tails = {"historyTail": json.dumps([json.dumps(row) for row in self.history[-1:]]), "eventsTail": "[]"}
            bucket = {"id": "1", "name": variables["name"], "summaryMetrics": self.summary, "config": "{}", "tags": []}
            bucket |= counts | tails | {"wandbConfig": '{"t": {}}'}
            return {"model": {"id": "1", "name": "p", "bucket": bucket if variables["name"] in self.runs else None}}
        if "createRunFiles" in query:
            files = [{"name": name, "uploadUrl": f"{self.url}/upload/{name}"} for name in variables["files"]]
            return {"createRunFiles": {"runID": "1", "uploadHeaders": [], "files": files}}
        if "createArtifact(" in query:
            self.artifacts.append(variables["input"]["artifactTypeName"])
            artifact = {"id": "1", "state": "COMMITTED", "artifactSequence": {"latestArtifact": None}}
            return {"createArtifact": {"artifact": artifact}}
        viewer = {"id": "1", "entity": "team", "username": "user", "flags": "{}", "teams": {"edges": []}}
        return {"viewer": viewer, "serverInfo": {"features": []}, "project": None}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        server, reply = self.server, {}
        server.requests.append(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = gzip.decompress(body) if self.headers.get("Content-Encoding") == "gzip" else body
        server.bodies += [self.path.encode(), body]
        if self.path.startswith("/upload/"):
            server.files[self.path.removeprefix("/upload/")] = body
        elif self.path.endswith("/graphql"):
            request = json.loads(body)
            try:
                reply = {"data": server.answer(request["query"], request.get("variables") or {})}
            except LookupError as error:
                reply = {"data": None, "errors": [{"message": str(error)}]}
        elif self.path.endswith("/file_stream"):
            files = json.loads(body).get("files") or {}
            server.history += map(json.loads, files.get("wandb-history.jsonl", {}).get("content", []))
            server.summary = files.get("wandb-summary.json", {}).get("content", [server.summary])[-1]
        content = json.dumps(reply).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_PUT = do_POST

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving():
    with Server() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
