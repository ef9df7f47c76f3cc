"""What a property is worth against its competitors, judged without its own paid rates."""
