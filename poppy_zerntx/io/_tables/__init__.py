"""Tables of any origin. A format's module makes a `Table`, and `layout` finds the terms in it."""
