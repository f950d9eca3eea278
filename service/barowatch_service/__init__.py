"""Everything that touches the world: sockets, the store, files and the command line."""
