"""One module per command, each with ``register(app)``.

Every module here is imported for ``eew --help``, so each imports the rest of eew inside its command.
"""
