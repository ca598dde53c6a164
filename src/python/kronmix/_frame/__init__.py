"""A model's variables, evaluated on the rows that it uses or on new ones."""
