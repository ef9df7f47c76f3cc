"""The checked tables as arrays that can say how any night stood on any morning."""
