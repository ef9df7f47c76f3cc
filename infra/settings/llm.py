"""Which language model judges the anchors. This module loads neither openai nor pandas."""

from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator


class LlmOptions(BaseModel):
    model_config = ConfigDict(frozen=True, hide_input_in_errors=True)

    llm_base_url: SecretStr | None = Field(
        default=None, description="An OpenAI-compatible endpoint that judges anchors, such as http://localhost:11434/v1"
    )
    llm_model: str | None = Field(default=None, description="The model's name at that endpoint")
    llm_api_key: SecretStr | None = Field(default=None, description="The endpoint's key, if it needs one")
    llm_timeout_seconds: float = Field(default=60.0, gt=0, le=3600, description="How long to wait for one answer")
    llm_retries: int = Field(default=2, ge=0, le=10, description="Further tries after a time-out or a rate limit")

    @field_validator("llm_base_url")
    @classmethod
    def _web_address(cls, url: SecretStr | None) -> SecretStr | None:
        if url is None or not (address := url.get_secret_value().strip()):
            return None
        try:
            parts = urlsplit(address)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not address.isprintable() or " " in address:
            raise ValueError("it should be an address that starts with http:// or https://")
        return SecretStr(address)

    @field_validator("llm_api_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key is None or not (text := key.get_secret_value().strip()):
            return None
        if not (text.isascii() and text.isprintable()):
            raise ValueError("it should be one line of plain letters, digits and signs")
        return SecretStr(text)
