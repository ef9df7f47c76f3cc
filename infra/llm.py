"""Ask the user's OpenAI-compatible endpoint to judge anchors, and cache each answer by its question."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nightrate.infra.settings.services import LlmOptions
from nightrate.models.anchors.judgement import ANSWER_SCHEMA, Judgement, Question, read_judgement
from nightrate.models.core.errors import UsageError
from nightrate.models.core.fingerprint import digest_of

FAILURES_IN_A_ROW = 3  # then the endpoint is down, and a large portfolio must not wait out every time-out

_FORMAT = {"type": "json_schema", "json_schema": {"name": "anchor", "strict": True, "schema": ANSWER_SCHEMA}}
_UNUSABLE_ANSWER = "did not answer with a multiplier from 0.2 to 5 and reasons. Try a more capable llm_model"
_BY_STATUS = {
    401: "refused the key. Check llm_api_key",
    403: "refused the key. Check llm_api_key",
    404: "does not know this path or model. Check llm_model, and whether llm_base_url should end in /v1",
    429: "is at its rate limit or quota. Try again later",
}


class NoJudgement(Exception):
    """The endpoint gave no usable answer. The text completes "The endpoint …", and never quotes the server."""


class Endpoint:
    def __init__(self, client: Any, options: LlmOptions, cache: Path) -> None:
        self._client, self._options, self._cache = client, options, cache
        self._failures: list[str] = []
        self._seed = {"seed": 0}

    def judge(self, question: Question) -> Judgement:
        """Ask the language model for a property's price multiplier against its competitors, with reasons.

        The answer is cached on disk. Raise `NoJudgement` if there is no usable one.
        """
        digest = digest_of(str(self._client.base_url), self._options.llm_model, question.messages())
        file = self._cache / f"{digest}.json"
        with suppress(OSError, ValueError):
            return Judgement.model_validate_json(file.read_bytes())
        if len(self._failures) >= FAILURES_IN_A_ROW:
            raise NoJudgement(self._failures[-1])
        try:
            answer = self._ask(question)
        except NoJudgement as failure:
            self._failures.append(str(failure))
            raise
        self._failures.clear()
        secrets = [key.get_secret_value() for key in (self._options.llm_api_key, self._options.llm_base_url) if key]
        judgement = read_judgement(answer, private=[*question.reviews, *secrets])
        if judgement is None:
            raise NoJudgement(_UNUSABLE_ANSWER)
        self._cache.mkdir(parents=True, exist_ok=True)
        file.write_text(judgement.model_dump_json(), encoding="utf-8")
        return judgement

    def _ask(self, question: Question) -> str:
        """Return the text of the model's answer, or raise `NoJudgement` with the cause."""
        import openai

        try:
            answer = self._complete(question).choices[0].message.content
        except openai.APITimeoutError:
            cause = "did not answer in time. Raise llm_timeout_seconds"
        except openai.APIConnectionError:
            cause = "could not be reached. Check llm_base_url, and that the server runs"
        except openai.APIStatusError as error:
            cause = _BY_STATUS.get(error.status_code, f"answered with HTTP {error.status_code}. See the server's log")
        except (openai.OpenAIError, ValueError, LookupError, TypeError, AttributeError):
            cause = "did not answer with a chat completion. Check llm_base_url"  # the client checks no body
        else:
            return answer if isinstance(answer, str) else ""
        raise NoJudgement(cause)

    def _complete(self, question: Question) -> Any:
        """Request a chat completion, and drop the seed from then on if the endpoint refuses it."""
        import openai

        request = {"model": self._options.llm_model, "messages": question.messages(), "response_format": _FORMAT}
        try:
            return self._client.chat.completions.create(**request, **self._seed)
        except (openai.BadRequestError, openai.UnprocessableEntityError):
            if not self._seed:
                raise
        completion = self._client.chat.completions.create(**request)
        self._seed = {}  # this endpoint does not know it
        return completion


def check_usable(options: LlmOptions) -> None:
    """Raise `UsageError` if `llm_base_url` is set, but the model's name or the openai package is missing."""
    if options.llm_base_url and not options.llm_model:
        raise UsageError("llm_base_url is set, but llm_model is not. Set it to the model's name at that endpoint.")
    if options.llm_base_url and find_spec("openai") is None:
        raise UsageError(
            'llm_base_url is set, but the openai package is missing. In your clone, run: pip install ".[llm]"'
        )


@contextmanager
def open_endpoint(options: LlmOptions, cache: Path) -> Iterator[Endpoint]:
    """Connect to the endpoint in the settings, ignoring the OPENAI_* variables, which belong to other programs."""
    if options.llm_base_url is None:
        raise UsageError("Set llm_base_url to an OpenAI-compatible endpoint.")
    import openai

    # These log addresses, and at debug level whole requests.
    for name in ("openai", "httpx", "httpx2", "httpcore", "httpcore2"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    # The client reads them as it is made, and has no switch for that. Some may carry another program's key.
    theirs = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("OPENAI_")}
    try:
        client = openai.OpenAI(
            base_url=options.llm_base_url.get_secret_value(),
            api_key=options.llm_api_key.get_secret_value() if options.llm_api_key else "none",
            timeout=options.llm_timeout_seconds,
            max_retries=options.llm_retries,
            # A redirect would take the reviews to an address that the user did not set.
            http_client=openai.DefaultHttpxClient(follow_redirects=False),
        )
    finally:
        os.environ.update(theirs)
    with client:
        yield Endpoint(client, options, cache)
