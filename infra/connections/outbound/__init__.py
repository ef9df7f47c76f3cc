"""To a channel manager: what each night should show, sending it, and reading it back."""
