"""What travels between nodes: messages, their encoding, and the fronthaul payloads."""
