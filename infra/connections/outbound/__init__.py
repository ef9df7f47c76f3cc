"""Work out what each night should show in a channel manager, send it, and read it back."""
