"""A class per role: messages in, messages out, with no socket, clock or Ray inside."""
