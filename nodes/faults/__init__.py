"""The kinds of fault, and the injector that applies them."""
