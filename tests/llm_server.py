"""An OpenAI-compatible endpoint on loopback, whose answers a test sets."""

import json
from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.loopback import answer, loopback_server


def verdict(multiplier, reasons="Quiet and well kept."):
    return json.dumps({"multiplier": multiplier, "reasons": reasons})


@dataclass
class Llm:
    url: str = ""
    answer: str | None = verdict(1.05)
    body: bytes | None = None  # in place of a chat completion
    status: int = 200
    hang: bool = False
    knows_seed: bool = True
    requests: list[dict] = field(default_factory=list)


@contextmanager
def llm_server():
    llm = Llm()

    def respond(handler):
        llm.requests.append({**json.loads(handler.body), "headers": str(handler.headers), "path": handler.path})
        if llm.hang:
            handler.closing.wait()
        completion = {"choices": [{"index": 0, "message": {"role": "assistant", "content": llm.answer}}]}
        # Real servers quote the request and the key in their errors.
        error = {"error": {"message": json.dumps(llm.requests[-1])}}
        status = llm.status if llm.knows_seed or "seed" not in llm.requests[-1] else 400
        body = llm.body or json.dumps(completion if status == 200 else error).encode()
        headers = {"Content_Length": str(len(body)), "Location": f"{llm.url}/elsewhere", "Retry_After_Ms": "1"}
        answer(body, status, Content_Type="application/json", **headers)(handler)

    with loopback_server(respond) as port:
        llm.url = f"http://127.0.0.1:{port}/v1"
        yield llm
