"""Making a round: a node for each user, and a conductor who tells them when to send what."""
