"""What `FieldWFE` is made of: the field itself, and the two ways to fill it."""
