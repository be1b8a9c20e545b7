"""Live data: a module per kind of instrument or server, with each wire format parsed apart from its sockets."""
