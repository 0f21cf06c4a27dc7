"""What `FieldWFE` is made of: its positions, and its table from surfaces or by a fit."""
