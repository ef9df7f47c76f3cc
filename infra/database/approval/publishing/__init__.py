"""A batch on its way into the approval table, and the prices that then wait."""
