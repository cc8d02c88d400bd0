"""Mathematics that several problems share."""
