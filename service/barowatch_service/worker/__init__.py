"""Workers run the engine over each bed's input, and write its output together with their position."""
