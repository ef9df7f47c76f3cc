"""A language model behind an OpenAI-compatible endpoint. Only the monthly anchors flow calls it."""
