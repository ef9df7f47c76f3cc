"""Judges a few real listings with a local model, through the product's own client.

    python benchmarks/local_llm.py serve google/flan-t5-base 8765      # needs only torch and transformers
    python benchmarks/local_llm.py judge ../shared/data/albany 8765    # needs Nightrate with the llm extra

Flan-T5 reads 512 tokens and has no braces in its vocabulary. With the model name `raw` the server passes the prompt
on as it is. With `guided` it does what a server's constrained decoding does: the model scores a fixed set of
verdicts on the reviews, and the server writes the JSON.
"""

import json
import sys
import tempfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

LISTINGS = 8
VERDICTS = {"terrible": 0.85, "poor": 0.925, "average": 1.0, "good": 1.075, "excellent": 1.15}


def serve(name: str, port: int) -> None:
    import torch
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    tokenizer, model = AutoTokenizer.from_pretrained(name), AutoModelForSeq2SeqLM.from_pretrained(name)

    def encode(prompt: str) -> dict:
        return tokenizer(prompt, return_tensors="pt", truncation=True, max_length=512)

    def raw(messages: list[dict]) -> str:
        tokens = model.generate(**encode("\n".join(message["content"] for message in messages)), max_new_tokens=24)
        return tokenizer.decode(tokens[0], skip_special_tokens=True)

    def guided(messages: list[dict]) -> str:
        document = json.loads(messages[-1]["content"])
        prompt = f"Was this rental {', '.join(VERDICTS)}? Guests wrote: {' '.join(document['reviews'])}"
        start = torch.tensor([[model.config.decoder_start_token_id]])
        logits = model(**encode(prompt), decoder_input_ids=start).logits[0, 0]
        chances = logits[[tokenizer(word).input_ids[0] for word in VERDICTS]].softmax(0)
        factor = float(chances @ torch.tensor(list(VERDICTS.values())))
        reasons = f"The reviews read as {list(VERDICTS)[int(chances.argmax())]}."
        return json.dumps({"multiplier": document["estimate"] * factor, "reasons": reasons})

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            with torch.no_grad():
                answer = (guided if request["model"] == "guided" else raw)(request["messages"])
            choice = {"index": 0, "finish_reason": "stop", "message": {"role": "assistant", "content": answer}}
            body = json.dumps({"object": "chat.completion", "model": name, "choices": [choice]}).encode()
            self.send_response(200)
            self.send_header("Content-Type", "application/json")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        print(f"Serving {name} on port {port}", flush=True)
        server.serve_forever()


def judge(folder: Path, port: int) -> None:
    import numpy as np
    import pandas as pd

    from nightrate.infra.llm import NoJudgement, open_endpoint
    from nightrate.infra.readers.channels.scrapes import read_scrape
    from nightrate.infra.settings.services import LlmOptions
    from nightrate.models.anchors.comparison import CompSetComparison
    from nightrate.models.anchors.monthly import Review
    from nightrate.models.competitors.sets import is_competing, latest_listings
    from nightrate.models.core.tables import LISTINGS as TABLE
    from nightrate.models.core.tables import PROPERTIES
    from nightrate.models.history.log import Log

    listings, reviews = (
        pd.concat([read_scrape(path, table) for path in sorted(folder.glob(f"*/{table}.csv.gz"))], ignore_index=True)
        for table in ("listings", "reviews")
    )
    known = latest_listings(listings[TABLE.names])
    known = known[is_competing(known) & (known["review_count"] >= 10) & known["price"].notna()].sort_values("rating")
    chosen = known.iloc[np.linspace(0, len(known) - 1, LISTINGS).astype(int)].sort_values("listing_id")
    homes = pd.DataFrame({"property_id": chosen["listing_id"], "cluster_id": "town", "rooms": 1, "currency": "USD"})
    properties = pd.concat([PROPERTIES.empty(), homes], ignore_index=True)
    as_of = listings["observed_on"].max()
    log = Log.from_tables({"properties": properties, "listings": listings[TABLE.names]}, as_of, 365)
    review = Review(log, as_of)
    questions = review.questions(reviews)
    table = chosen.set_index("listing_id")[["rating"]].assign(
        asked=chosen["price"].to_numpy() / CompSetComparison(log).set_prices,
        estimate=pd.Series({name: question.estimate for name, question in questions.items()}),
    )
    for mode in ("guided", "raw"):
        options = LlmOptions(llm_base_url=f"http://127.0.0.1:{port}/v1", llm_model=mode, llm_timeout_seconds=300)
        judgements = {}
        with tempfile.TemporaryDirectory() as cache, open_endpoint(options, Path(cache)) as endpoint:
            for name, question in questions.items():
                try:
                    judgements[name] = endpoint.judge(question)
                except NoJudgement as failure:
                    print(f"{mode}: the endpoint {failure}.", flush=True)
        table[mode] = review.conclude(questions, judgements).set_index("property_id")["anchor"]
        print(f"{mode}: {len(judgements)} usable answers of {len(questions)}")
        print(table.sort_values("rating").round(3).to_string())
        print(
            "Median log error against the asked price:", np.log(table[mode] / table["asked"]).abs().median(), flush=True
        )


if __name__ == "__main__":
    command, subject, port = sys.argv[1:]
    if command == "serve":
        serve(subject, int(port))
    else:
        judge(Path(subject), int(port))
